"""Points in caps, for d > 3. A cap is wide and flat, so shells around its tip all but miss it."""

import math

import torch
from torch import Tensor

from deepobstacle.method.sampling.charts import Chart
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.base import log_ball_volume
from deepobstacle.problem.streams import Stream

_SLICES, _RINGS = 24, 96
_DEPTH = 2.0  # in radii of a spot, on either side of its centre


class Caps(Chart):
    """Around the line from the domain's middle through each spot: slices, cut into rings.

    Within a slice, the rings are drawn by their volume. For assessments, on the CPU.
    """

    def __init__(self, domain: Domain, centers: list[Tensor], radii: list[float]):
        self._centers, self._d = torch.stack(centers), domain.d
        self._axes = torch.nn.functional.normalize(self._centers - domain.middle + 1e-12)
        self._thickness = torch.tensor(radii, dtype=torch.float64) * (2 * _DEPTH / _SLICES)
        self._width = domain.reach(domain.middle) / _RINGS
        cells = torch.arange(len(centers) * _SLICES * _RINGS)
        stream = Stream(0, "caps")
        inside = sum(domain.inside(self.place(cells, stream)).double() for _ in range(2))
        volumes = (inside * ((cells % _RINGS + 0.5).double() / _RINGS) ** (self._d - 2)).view(
            -1, _RINGS
        )
        prior = (volumes / volumes.sum(1, keepdim=True).clamp_min(1e-300)).flatten() + 1e-3
        self.prior = prior / prior.sum()

    def place(self, cells: Tensor, stream: Stream) -> Tensor:
        spot, n = cells // (_SLICES * _RINGS), len(cells)
        along = (cells // _RINGS % _SLICES + stream.uniform(n) - _SLICES / 2) * self._thickness[
            spot
        ]
        axes, aside = self._axes[spot], stream.directions(n, self._d)
        aside = torch.nn.functional.normalize(aside - (aside * axes).sum(1, keepdim=True) * axes)
        r = (cells % _RINGS + stream.uniform(n)) * self._width
        return self._centers[spot] + along[:, None] * axes + r[:, None] * aside

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        offsets, k = x - self._centers[:, None], self._d - 1
        along = (offsets * self._axes[:, None]).sum(2)
        r = (offsets - along[..., None] * self._axes[:, None]).norm(dim=2).clamp_min(1e-300)
        piece = (along / self._thickness[:, None] + _SLICES / 2).floor()
        ring = (r / self._width).floor()
        held = (piece >= 0) & (piece < _SLICES) & (ring < _RINGS)
        spot = torch.arange(len(offsets))[:, None]
        cells = ((spot * _SLICES + piece) * _RINGS + ring).masked_fill(~held, 0).long()
        log_area = math.log(k) + log_ball_volume(k) + (k - 1) * r.log()
        density = -log_area - (self._thickness[:, None] * self._width).log()
        # Finite, so that a point in no cell still has shares that add up.
        return cells, density.masked_fill(~held, -1e6)
