"""A network for each window of time. Where two windows overlap, their fields are blended.

A blend of functions that meet the constraints meets them too, and is continuous in time. All the
networks are trained together, so the run has one loop and one schedule.
"""

from typing import Any

import torch
from torch import Tensor, nn

from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch, Fields, map_tensors

OVERLAP = 0.2  # of a window


class WindowedAnsatz(Ansatz):
    def __init__(self, windows: list[Ansatz]):
        """They differ only in their weights and frames."""
        first = windows[0]
        super().__init__(first.problem, first.length, first.unit, first.coercivity)
        self.windows, self._windows = nn.ModuleList(windows), windows

    def _geometry(self, x: Tensor) -> tuple[Tensor, Any]:
        return self._windows[0]._geometry(x)

    def _local_length(self, x: Tensor, poincare: Tensor) -> Tensor:
        return self._windows[0]._local_length(x, poincare)

    def forward(self, batch: Batch, flux: bool = True, constrained: bool = True) -> Fields:
        count, duration = len(self._windows), self.problem.duration or 1.0
        place = batch.x[-1] * (count / duration)
        joint = place.round().clamp(1, count - 1)  # the nearest; window `joint` starts there
        later = ((place - joint) / OVERLAP + 0.5).clamp(0, 1)
        rise = ((later > 0) & (later < 1)) * (count / duration / OVERLAP * self.length)
        owners, shares = torch.cat([joint - 1, joint]).long(), torch.cat([1 - later, later])
        owners = owners.masked_fill(shares == 0, count)
        order, sizes = owners.argsort(stable=True), owners.bincount(minlength=count + 1).tolist()
        order = order[: sum(sizes[:count])]
        rows = order % len(place)
        mine, start, parts = map_tensors(lambda value: value[..., rows], batch), 0, []
        for window, size in zip(self._windows, sizes, strict=False):
            if size:
                parts.append(window(mine.part(start, start + size), flux, constrained))
            start += size
        each: Fields = map_tensors(lambda *pieces: torch.cat(pieces, -1), *parts)

        def summed(values: Tensor, weights: Tensor) -> Tensor:
            total = values.new_zeros(*values.shape[:-1], len(place))
            return total.index_add(-1, rows, values * weights[order].to(values))

        fields: Fields = map_tensors(lambda values: summed(values, shares), each)
        assert fields.rate is not None
        fields.rate = fields.rate + summed(each.u, torch.cat([-rise, rise]))
        return fields
