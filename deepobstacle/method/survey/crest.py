"""Traces an obstacle's jumps through the edges of a grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import Function, find_jumps, values_of, with_gradient

_NEIGHBOURS = {2: 6, 3: 14}  # enough to surround a point of a line, and of a surface


class Lattice:
    """n nodes along each axis of a domain's box, numbered with the last axis running fastest."""

    CHUNK = 32768

    def __init__(self, domain: Domain, n: int):
        self.domain, self.shape = domain, (n,) * domain.d
        self.spacing = 2 * domain.half_widths / (n - 1)
        self.cell = float(self.spacing.norm())  # a cell's diagonal
        self._strides = n ** torch.arange(domain.d - 1, -1, -1)

    def nodes(self) -> Iterator[Tensor]:
        ticks = [torch.arange(n, dtype=torch.float64) for n in self.shape]
        for rows in torch.cartesian_prod(*ticks).view(-1, len(ticks)).split(self.CHUNK):
            yield self.domain.lower + rows * self.spacing

    def offset(self, corner: Sequence[int]) -> int:
        return sum(side * self.shape[0] ** i for i, side in enumerate(reversed(corner)))

    def nearest(self, x: Tensor) -> Tensor:
        first, fraction = self.locate(x)
        return first + ((fraction > 0.5) * self._strides).sum(1)

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The first node of each point's cell, and the point's place [N, d] in that cell."""
        position = (x - placed(self.domain.lower, x)) / placed(self.spacing, x)
        cell = position.detach().long().clamp(0, self.shape[0] - 2)
        return (cell * placed(self._strides, cell)).sum(1), position - cell

    def interpolate(self, tables: Tensor, x: Tensor) -> Tensor:
        """Multilinear, from [nodes, M] to [N, M]."""
        first, fraction = self.locate(x)
        values = [tables[first + self.offset(c)] for c in product((0, 1), repeat=x.shape[1])]
        for share in reversed(fraction.split(1, 1)):
            values = [a.lerp(b, share) for a, b in zip(values[::2], values[1::2], strict=True)]
        return values[0]


@dataclass
class Crest:
    """Points on the upper side of jumps."""

    points: Tensor  # [n, d]
    top: Tensor  # the height there
    bottom: Tensor  # the height just across the jump
    gradients: Tensor  # of the upper side, [n, d]
    normals: Tensor  # towards the lower side, [n, d]
    bends: Tensor  # how far the jump strays, within a cell or so, from the plane of the normal


def find_crest(height: Function, lattice: Lattice, known: Tensor) -> Crest | None:
    """`known` [2, n, d] holds pairs of points that may have a jump between them."""
    domain = lattice.domain
    with torch.no_grad():
        values = torch.cat([height(x) for x in lattice.nodes()]).view(lattice.shape)
    least = 1e-6 * values.nan_to_num(0.0, 0.0, 0.0).std()
    step = (values_of(height, known[0]) - values_of(height, known[1])).abs()
    pairs = [known[:, step > least]]
    for axis, edge in enumerate(lattice.spacing.diag()):
        steps = values.diff(dim=axis)
        # A jump's increment is unlike that of either neighbour; at a kink it is like one of them.
        before, after = steps.roll(1, axis), steps.roll(-1, axis)
        odd = (steps - steps.clamp(before.minimum(after), before.maximum(after))).abs()
        # A slanted jump may cross several edges in a row, with equal increments.
        odd = odd.maximum((steps - before).abs().maximum((steps - after).abs()) - steps.abs() / 2)
        starts = domain.lower + (odd > least).nonzero() * lattice.spacing
        if len(starts):
            pairs.append(torch.stack(find_jumps(height, starts, starts + edge)))
    a, b = torch.cat(pairs, 1)
    keep = domain.inside(a) & domain.inside(b)
    if not keep.any():
        return None
    falls = (values_of(height, a) > values_of(height, b))[:, None]
    points, down = torch.where(falls, a, b)[keep], torch.where(falls, b - a, a - b)[keep]
    top, gradients = with_gradient(height, points)
    # A root's slope at its edge says nothing about a whole cell.
    bottom = values_of(height, points + down)
    most = (top - bottom)[:, None] / lattice.cell
    gradients = gradients.nan_to_num(0.0, 0.0, 0.0).clamp(-most, most)
    down = torch.nn.functional.normalize(down, eps=1e-300)
    return Crest(points, top, bottom, gradients, *_planes(points, down, lattice))


def points_near(height: Function, lattice: Lattice, centers: Tensor, n: int) -> Tensor:
    """Up to n more points on the upper side of jumps, within a cell or two of the centres."""
    # numpy's legacy generator is frozen, and saved weights depend on these points.
    random = np.random.RandomState(0)
    shifts = torch.from_numpy(random.uniform(-1.5, 1.5, (2, n, centers.shape[1])))
    a, b = centers[torch.arange(n) % len(centers)] + shifts * lattice.spacing
    a, b = find_jumps(height, a, b)
    if not len(a):
        return a
    points = torch.where((values_of(height, a) > values_of(height, b))[:, None], a, b)
    return points[lattice.domain.inside(points)]


def _planes(points: Tensor, down: Tensor, lattice: Lattice) -> tuple[Tensor, Tensor]:
    """Normals and bends, from the planes that fit each point's neighbours."""
    from scipy.spatial import KDTree

    d = points.shape[1]
    if d == 1:
        return down, torch.zeros_like(down[:, 0])
    if len(points) < _NEIGHBOURS[d]:
        return down, torch.full_like(down[:, 0], lattice.cell)
    cells = (points / lattice.spacing).numpy()
    near = torch.from_numpy(KDTree(cells).query(cells, _NEIGHBOURS[d])[1])
    offsets = points[near] - points[:, None]
    normals = torch.linalg.eigh(offsets.mT @ offsets).eigenvectors[..., 0]
    normals = torch.where((normals * down).sum(1, keepdim=True) < 0, -normals, normals)
    bends = (offsets @ normals[..., None]).abs().amax((1, 2)).clamp_max(lattice.cell)
    return normals, bends
