"""A diffusion that is smooth enough to stand in the flux: φ = A·(what is like ∇u)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.problem.coefficient import times
from deepobstacle.problem.formula import Formula, enclose, nodes, switches
from deepobstacle.problem.operator import Operator
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.problem import Problem


@dataclass
class Medium:
    """A = size·shape, where the shape's eigenvalues have the mean 1."""

    size: Tensor  # [N]
    slope: Tensor  # ∇size, [N, d]
    shape: Tensor | None  # its diagonal [N, d], or [N, d, d]; None if A is a number
    spread: Tensor | None  # div shape, [N, d]

    @staticmethod
    def at(operator: Operator, x: Tensor) -> "Medium":
        diffusion = operator.diffusion
        assert diffusion is not None
        size, slope = with_gradient(operator.conductivity, x)
        slope, values = slope[:, : diffusion.d], diffusion(x)
        if values.shape[1:].numel() == 1:
            return Medium(size, slope, None, None)
        inverse = 1 / size.clamp_min(1e-300)[:, None]
        shape = values * (inverse if values.dim() == 2 else inverse[..., None])
        return Medium(size, slope, shape, (diffusion.slopes(x) - times(shape, slope)) * inverse)


def has_smooth_diffusion(problem: Problem) -> bool:
    """Whether its formulas show it to have a bounded slope. A table's detail is not in the flux."""
    diffusion, domain = problem.operator.diffusion, problem.domain
    witness = None if diffusion is None else diffusion.witness
    if not isinstance(witness, Formula) or any(n.table for n in nodes(witness.expression)):
        return False
    found = switches(witness)
    if found is None or not found.complete:
        return False
    for switch in found:
        if switch.kind == "kink" or switch.function.expression.operation in ("norm", "hypot"):
            continue
        span = enclose(switch.function, domain.lower[None], domain.upper[None])
        if span is None or not torch.all(span.defined & ((span.low > 0) | (span.high < 0))):
            return False
    return True
