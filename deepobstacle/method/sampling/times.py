"""Points in space and time, from a chart of space and cells of time."""

import torch
from torch import Tensor

from deepobstacle.method.sampling.charts import Chart
from deepobstacle.method.survey.timing import Timing
from deepobstacle.problem.constants import placed
from deepobstacle.problem.streams import Stream

_EARLY = 8  # cells that shrink towards the start, each a quarter of the next
_EQUAL_SHARE = 0.4  # of the points go to all cells alike, however short


class Times(Chart):
    """The time alone, as points [N, 1]. A short pulse of the data has a cell of its own."""

    def __init__(self, duration: float, timing: Timing, even: int):
        """There are `even` cells of equal length before the others are cut out of them."""
        early = timing.settling * 0.25 ** torch.arange(1, _EARLY + 1, dtype=torch.float64)
        steps = torch.linspace(0, duration, even + 1, dtype=torch.float64)
        self._edges = torch.cat([steps, early, timing.breaks]).unique()
        lengths = self._edges.diff()
        self.prior = (1 - _EQUAL_SHARE) * lengths / duration + _EQUAL_SHARE / len(lengths)

    def place(self, cells: Tensor, stream: Stream) -> Tensor:
        edges = placed(self._edges, stream.device)
        return edges[cells].lerp(edges[cells + 1], stream.uniform(len(cells)))[:, None]

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        edges = placed(self._edges, x)
        cells = (torch.searchsorted(edges, x[:, 0].contiguous()) - 1).clamp(0, len(edges) - 2)
        return cells[None], -edges.diff()[cells].log()[None]

    def draw(self, n: int, stream: Stream) -> tuple[Tensor, Tensor]:
        """Independent times [n, 1], and the log density of each."""
        prior = placed(self.prior, stream.device)
        cells = torch.searchsorted(prior.cumsum(0), stream.uniform(n)).clamp_max(len(prior) - 1)
        lengths = placed(self._edges, stream.device).diff()
        return self.place(cells, stream), (prior / lengths).log()[cells]


class Extruded(Chart):
    """Each cell of space, in each cell of time."""

    def __init__(self, space: Chart, times: Times):
        self._space, self._times, self._count = space, times, len(space.prior)
        self.prior = torch.outer(times.prior, space.prior).flatten()

    def place(self, cells: Tensor, stream: Stream) -> Tensor:
        x = self._space.place(cells % self._count, stream)
        return torch.cat([x, self._times.place(cells // self._count, stream)], 1)

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        (cells, within), (when, during) = (
            self._space.locate(x[:, :-1]),
            self._times.locate(x[:, -1:]),
        )
        return when * self._count + cells, within + during
