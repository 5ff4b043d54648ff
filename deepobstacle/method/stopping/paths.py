"""Drawing paths of the process."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.stopping.option import Option, Schedule
from deepobstacle.problem.streams import Stream

_NUMBERS = 2**21  # coordinates that are held at once
_POINTS = {True: 2**15, False: 2**19}  # by whether steps are exact: Euler's are slow for few paths


@dataclass
class Paths:
    points: Tensor  # [K + 1, N, d + 1]
    shocks: Tensor  # [K, N, d]
    count: int = 1  # of the paths in a step of the training
    stride: int = 1  # steps for which the drift and the volatility stay as they were

    def part(self, start: int, stop: int) -> "Paths":
        return Paths(
            self.points[:, start:stop], self.shocks[:, start:stop], self.count, self.stride
        )


class PathSampler:
    """Half of the paths that it draws start at the start, and the others around it."""

    def __init__(self, option: Option, schedule: Schedule):
        self._process, self._horizon, self._schedule = option.process, option.horizon, schedule
        points = min(_NUMBERS // (self._process.d + 1), _POINTS[self._process.exact])
        self.at_once = max(1, points // schedule.steps)
        self.masses: list[Tensor] = []

    def shocks(self, n: int, stream: Stream) -> Tensor:
        return self._process.correlation.shocks(stream, self._schedule.steps, n)

    def along(self, shocks: Tensor, start: Tensor | None = None, stride: int = 1) -> Paths:
        """From the process's own start, unless others [N, d] are given."""
        start = placed(self._process.start, shocks.device) if start is None else start
        times = placed(self._schedule.times, shocks.device)[:, None]
        points = self._process.paths(start, times, shocks, stride)
        return Paths(points, shocks, stride=1 if self._process.geometric else stride)

    def draw(self, sets: int, n: int, stream: Stream) -> Paths:
        process, total = self._process, sets * n
        steps = 1 if process.exact else self._schedule.steps
        shares = torch.linspace(0, 1, steps + 1, dtype=torch.float64, device=stream.device)
        # A scattered start is where the process gets to in a random time.
        leads = (2 * stream.uniform(total) - 1).relu().square() * self._horizon
        shocks = process.correlation.shocks(stream, steps, total)
        lead = process.paths(placed(process.start, stream.device), shares[:, None] * leads, shocks)
        paths = self.along(self.shocks(total, stream), lead[-1, :, :-1])
        paths.count = n
        return paths

    def adapt(self, paths: Paths, residual: Tensor) -> None:
        """The process's own law says where to look."""
