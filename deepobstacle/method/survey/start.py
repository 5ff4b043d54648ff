"""Builds the initial values in. Stored weights depend on these formulas.

With the age τ = 1 − exp(−t/settling), δ becomes δ·τ, and the boundary data inside becomes

    b(x, t) + exp(−fading·t)·(u₀(x) − b(x, 0)),

in which the kinks of u₀ are rounded off over the length that diffusion has covered.
"""

from dataclasses import replace

import torch
from torch import Tensor

from deepobstacle.method.survey.rounding import Rounded
from deepobstacle.method.survey.timing import Timing
from deepobstacle.problem.domains import Cylinder
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.problem import Problem

_YOUNGEST = 1e-24  # age, so that its root has a slope


class Started(Cylinder):
    """A cylinder whose δ vanishes at the start too."""

    def __init__(self, cylinder: Cylinder, timing: Timing, capacity: float):
        super().__init__(cylinder.space, cylinder.duration, cylinder.clock)
        self._timing, self._capacity = timing, capacity

    def age(self, x: Tensor) -> Tensor:
        return _YOUNGEST - torch.expm1(-x[:, -1].clamp_min(0) / self._timing.settling)

    def spread(self, x: Tensor) -> Tensor:
        """The length that diffusion has covered, until the solution has settled."""
        return (self.age(x) * (self._timing.settling / self._capacity)).sqrt()

    def depth(self, x: Tensor) -> Tensor:
        """Near the parts with values, the distance to them; smooth everywhere."""
        return self.space.surrogate(x[:, :-1]).relu() / self._timing.slope

    def surrogate(self, x: Tensor) -> Tensor:
        return super().surrogate(x) * self.age(x)


def started(problem: Problem, timing: Timing) -> Problem:
    """For boundary data that extend inwards."""
    assert isinstance(problem.domain, Cylinder) and problem.initial is not None
    domain = Started(problem.domain, timing, problem.operator.capacity)
    lift, rounded = problem.boundary, Rounded(problem.initial, domain.space)

    def boundary(x: Tensor) -> Tensor:
        place, time, spread = x[:, :-1], x[:, -1], domain.spread(x)
        width = spread * (domain.depth(x) / spread).tanh() if domain.pinned else spread
        initial = rounded(place, width)
        return lift(x) + (-timing.fading * time).exp() * (initial - lift(at_time(place, 0.0)))

    return replace(problem, domain=domain, boundary=boundary)
