"""Ways to draw points: each cuts a region into cells, and knows the density within a cell."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor
from torch.nn.functional import max_pool3d

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.base import log_ball_volume
from deepobstacle.problem.streams import Stream


class Chart(ABC):
    prior: Tensor  # the cells' probabilities before any adaptation

    @abstractmethod
    def place(self, cells: Tensor, stream: Stream) -> Tensor:
        """A random point [N, d] of each given cell."""

    @abstractmethod
    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The cells [M, N] that hold each point, and the log density of `place` there."""


class Whole(Chart):
    """The domain as one cell."""

    def __init__(self, domain: Domain):
        self._domain = domain
        self.prior = torch.ones(1, dtype=torch.float64)

    def place(self, cells: Tensor, stream: Stream) -> Tensor:
        return self._domain.propose(len(cells), stream)

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return torch.zeros_like(x[:, 0], dtype=torch.long)[None], self._domain.log_proposal(x)[None]


class Grid(Chart):
    """4,096 equal cells of the enclosing box, in Z order so that strata are compact. For d ≤ 3."""

    def __init__(self, domain: Domain):
        d, bits = domain.d, 12 // domain.d
        self._side = 2**bits
        self._lower, self._size = domain.lower, 2 * domain.half_widths / self._side
        order = torch.arange(4096)[:, None]
        digits = [((order >> (bit * d + torch.arange(d))) & 1) << bit for bit in range(bits)]
        self._corners = torch.stack(digits).sum(0)
        self._strides = self._side ** torch.arange(d)
        flat = (self._corners * self._strides).sum(1)
        self._cell_at = flat.argsort()
        probes = self.place(torch.arange(4096).repeat(4), Stream(0, "grid"))
        filled = domain.inside(probes).view(4, -1).double().mean(0)
        cube = filled[self._cell_at].view(1, *[1] * (3 - d), *[self._side] * d)
        nearby = max_pool3d(cube, 3, stride=1, padding=1).flatten()[flat]
        # No cell is ruled out: a sliver of the domain may have escaped the probes.
        self.prior = torch.maximum(filled, nearby / 4) + 1e-2 * filled.mean() + 1e-9
        self.prior /= self.prior.sum()

    def place(self, cells: Tensor, stream: Stream) -> Tensor:
        position = placed(self._corners, cells)[cells] + stream.uniform(len(cells), len(self._size))
        return placed(self._lower, position) + position * placed(self._size, position)

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        index = (
            ((x - placed(self._lower, x)) / placed(self._size, x)).long().clamp(0, self._side - 1)
        )
        cells = placed(self._cell_at, index)[(index * placed(self._strides, index)).sum(1)]
        return cells[None], torch.full_like(x[:, 0], -float(self._size.log().sum()))[None]


class Shells(Chart):
    """Spherical shells around some centres. In a shell, distance and direction are uniform."""

    def __init__(
        self,
        domain: Domain,
        centers: list[Tensor],
        radii: list[float],
        shapes: Tensor | None = None,
    ):
        """`shapes` [centres, d, d] turn rows on a sphere into an ellipsoid of the same volume."""
        self._count, self._shapes = 64 + domain.d, shapes
        self._inverses = None if shapes is None else torch.linalg.inv(shapes)
        reaches = [domain.reach(center) for center in centers]
        if self._inverses is not None:
            widest = torch.linalg.matrix_norm(self._inverses, 2).tolist()
            reaches = [reach * factor for reach, factor in zip(reaches, widest, strict=True)]
        self._centers = torch.stack(centers)
        fractions = torch.linspace(0, 1, self._count + 1, dtype=torch.float64)
        # Equal steps out to a centre's own radius, growing steps beyond it.
        self._edges = torch.stack(
            [
                radius * torch.sinh(fractions * math.asinh(reach / radius))
                for reach, radius in zip(reaches, radii, strict=True)
            ]
        )
        cells = torch.arange(len(centers) * self._count)
        inside = domain.inside(self.place(cells.repeat(16), Stream(0, "shells")))
        self.prior = inside.view(16, -1).double().mean(0) + 0.02
        self.prior /= self.prior.sum()

    def place(self, cells: Tensor, stream: Stream) -> Tensor:
        edges, centers = placed(self._edges, stream.device), placed(self._centers, stream.device)
        center, shell = cells // self._count, cells % self._count
        r = edges[center, shell].lerp(edges[center, shell + 1], stream.uniform(len(cells)))
        offsets = r[:, None] * stream.directions(len(cells), centers.shape[1])
        if self._shapes is not None:
            each = offsets @ placed(self._shapes, offsets)
            offsets = each[center, torch.arange(len(cells), device=stream.device)]
        return centers[center] + offsets

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        edges, d = placed(self._edges, x), x.shape[1]
        offsets = (x - center for center in placed(self._centers, x))
        if self._inverses is not None:
            offsets = (v @ m for v, m in zip(offsets, placed(self._inverses, x), strict=True))
        r = torch.stack([offset.norm(dim=1) for offset in offsets])
        shell = (torch.searchsorted(edges, r) - 1).clamp(0, self._count - 1)
        log_area = math.log(d) + log_ball_volume(d) + (d - 1) * r.clamp_min(1e-300).log()
        first = self._count * torch.arange(len(edges), device=x.device)[:, None]
        return first + shell, -log_area - edges.diff().gather(1, shell).log()
