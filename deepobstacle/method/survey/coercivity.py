"""How strongly the operator holds a function: weights with ∫ w·e² + ∫_Γ w_Γ·e² ≤ a(e, e)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream


@dataclass
class Coercivity:
    inner: float
    side: float
    doubt: str | None = None  # why these weights give no bound

    def weight(self, problem: Problem, x: Tensor) -> Tensor:
        return torch.full_like(x[:, 0], self.inner)

    def side_weight(self, problem: Problem, x: Tensor) -> Tensor:
        return torch.full_like(x[:, 0], self.side)


def find_coercivity(problem: Problem) -> Coercivity | None:
    """None for the Laplacian with boundary values."""
    if not problem.extras:
        return None
    operator, length = problem.operator, problem.domain.friedrichs
    inner = 1 / length**2 + operator.capacity / (problem.duration or 1.0) / 2
    if operator.reaction is not None:
        x = problem.domain.interior_points(1024, Stream(0, "coercivity"))
        inner += float(values_of(operator.reaction, x).min().relu())
    return Coercivity(inner, inner**0.5 / 2, "the operator's constants are not known")
