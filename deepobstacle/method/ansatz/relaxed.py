"""Takes needless energy out of the boundary data inside, for d > 3.

The formula for the boundary may do anything inside, and a network would have to cancel that to
many digits. So b gives way to b + δ·p, with the affine p that makes ‖∇(b + δ·p)‖ least.
"""

import torch
from torch import Tensor, nn

from deepobstacle.problem.constants import placed
from deepobstacle.problem.probes import constant_of, with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_WORTHWHILE = 0.5  # the share of the energy that may be left


class RelaxedLift(nn.Module):
    def __init__(self, problem: Problem, coefficients: Tensor):
        super().__init__()
        self._boundary, self._domain = problem.boundary, problem.domain
        self.coefficients: Tensor
        self.register_buffer("coefficients", coefficients)

    def forward(self, x: Tensor) -> Tensor:
        domain, coefficients = self._domain, self.coefficients.to(x)
        affine = (x - placed(domain.center, x)) @ coefficients[1:] / domain.length + coefficients[0]
        return self._boundary(x) + domain.surrogate(x).relu() * affine


def relaxed_lift(problem: Problem) -> RelaxedLift | None:
    """For boundary data that extend inwards. None if little is gained."""
    if constant_of(problem.boundary) is not None:
        return None
    domain = problem.domain
    x = domain.interior_points(4096, Stream(0, "relaxed lift"))
    slope = with_gradient(problem.boundary, x)[1] * domain.length
    delta, rise = with_gradient(domain.surrogate, x)
    rise, d = rise * domain.length, problem.space.d
    slope[:, d:], rise[:, d:] = 0, 0  # a change in time costs nothing
    # ∇(δ·m_k) = m_k·∇δ + δ·e_k for the monomials m, with e_0 = 0.
    m = torch.cat([torch.ones_like(x[:, :1]), (x - domain.center) / domain.length], 1)
    mixed = m.T @ nn.functional.pad(delta[:, None] * rise, (1, 0))
    normal = m.T @ (m * rise.square().sum(1, keepdim=True)) + mixed + mixed.T
    normal.diagonal()[1 : d + 1] += delta.square().sum()
    right = m.T @ (rise * slope).sum(1) + nn.functional.pad(delta @ slope, (1, 0))
    coefficients = -torch.linalg.pinv(normal.nan_to_num(0.0)) @ right
    saved = -float(coefficients @ right)
    worthwhile = saved > (1 - _WORTHWHILE) * float(slope.square().sum())
    return RelaxedLift(problem, coefficients) if worthwhile else None
