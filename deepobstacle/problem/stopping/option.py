"""A stopping problem, and the grids of times on which it is simulated."""

import math
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from deepobstacle.problem.probes import Function
from deepobstacle.problem.stopping.process import Process

COARSEST = 16  # a grid for exercise at any time can be thinned out by this factor


@dataclass
class Schedule:
    times: Tensor  # [K + 1], from 0 to the horizon
    allowed: Tensor  # [K + 1]: whether one may stop then; at the end one must

    @property
    def steps(self) -> int:
        return len(self.times) - 1


@dataclass
class Option:
    """u(t, x) = sup over stopping times τ of E[exp(−rate·(τ − t))·payoff(X_τ, τ)]."""

    process: Process
    payoff: Function  # of points [N, d + 1]
    rate: float
    horizon: float  # the last time to stop
    dates: Tensor | None  # the times to stop, in order; None for all of them

    @property
    def leaps(self) -> bool:
        """Whether a path may go from date to date in one step."""
        return self.dates is not None and self.process.exact

    def schedule(self, steps: int) -> Schedule:
        """With at least so many steps, unless it `leaps`."""
        if self.dates is None:
            count = COARSEST * math.ceil(steps / COARSEST)
            times = torch.linspace(0, self.horizon, count + 1, dtype=torch.float64)
            return Schedule(times, torch.ones_like(times, dtype=torch.bool))
        pieces = [self.dates.new_zeros(1)]
        for begin, end in pairwise([0.0, *self.dates[self.dates > 0].tolist()]):
            count = 1 if self.leaps else math.ceil(steps * (end - begin) / self.horizon - 1e-9)
            pieces.append(torch.linspace(begin, end, max(count, 1) + 1, dtype=torch.float64)[1:])
        times = torch.cat(pieces)
        return Schedule(times, torch.isin(times, self.dates))
