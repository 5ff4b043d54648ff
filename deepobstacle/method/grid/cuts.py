"""What the parts of the boundary with a flux leave of a lattice's cells.

Each cell balances what flows through the open share of its walls against its load and against the
flux on its pieces of the boundary. The faces of the box cut exactly, and the rest of the boundary
as its tangent plane does. Parts with values cut no cells: they shorten edges (edges.py).
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree
from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.method.grid.lattice import Array, Lattice, Mask
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import last_inside, values_of, with_gradient

_SLIVER = 1e-3  # a smaller share of a cell or of a wall counts as none
_NEWTON_STEPS = 3
_HALVINGS = 20
_INWARDS = 0.01  # of the way from a node to its cell's centre: enough to tell two faces apart
_HAIRS = 8  # a point within so many tolerances of a part with values is on it


@dataclass
class Pieces:
    """Of the boundary: one for each cell and each axis along which it faces."""

    nodes: NDArray[np.intp]  # in the flattened lattice
    x: Tensor  # [n, d], a hair inside
    normal: Tensor
    areas: Array


class Cuts:
    def __init__(self, domain: Domain, lattice: Lattice, inside: Mask):
        """`inside` are the nodes in the open domain."""
        self._domain, self._lattice = domain, lattice
        near = ndimage.maximum_filter(inside, 5) & ~ndimage.minimum_filter(inside, 3)
        beyond, self._refuges = near & ~inside, KDTree(lattice.points()[near & inside])
        beyond[beyond] = self.is_open(torch.from_numpy(lattice.points()[beyond])).numpy()
        self.shares = inside.astype(float)  # of each cell's volume
        self.shares[near] = self._share(*lattice.cell_boxes(near.nonzero()))
        shut = (beyond & (self.shares < _SLIVER)) | ~(near | inside)
        self.apertures: list[Array] = []  # the open share of the wall that each edge crosses
        linked = np.zeros_like(inside)
        for i in range(lattice.d):
            first, second = lattice.ends(i)
            aperture, edges = np.ones(inside[first].shape), near[first] & near[second]
            lower, sides = lattice.cell_boxes(edges.nonzero())
            lower[:, i], sides[:, i] = lower[:, i] + sides[:, i], 0
            aperture[edges] = self._share(lower, sides)
            aperture[(aperture < _SLIVER) | shut[first] | shut[second]] = 0
            self.apertures.append(aperture)
            for end in (first, second):
                linked[end] |= aperture > 0
        self.outer = beyond & ~shut & linked  # nodes with an unknown, on or beyond the boundary
        self.pieces = self._pieces(inside | self.outer)
        self.whole = inside.copy()  # nodes whose cells meet no part with a flux
        self.whole.flat[self.pieces.nodes] = False

    def landed(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """About the nearest points of the boundary, a hair inside, and the normals there."""
        domain = self._domain
        hair = domain.tolerance
        # Unequal shifts take a point off an edge of the domain, where it has no normal.
        x = x + hair / 64 * torch.arange(1.0, domain.d + 1).sqrt()
        for _ in range(_NEWTON_STEPS):
            x = x.clamp(domain.lower + hair, domain.upper - hair)
            depth, normal = self._depth(x)
            x = x + (depth - hair)[:, None] * normal
        lost = ~domain.inside(x)
        if lost.any():  # beyond a sharp corner, the steps zigzag
            ends = x[lost].nan_to_num(0.0, 0.0, 0.0)
            starts = torch.from_numpy(self._refuges.data[self._refuges.query(ends.numpy())[1]])
            ends = last_inside(domain.inside, starts, ends - starts, _HALVINGS)
            x[lost] = ends + hair * normalize(starts - ends)
            normal[lost] = self._depth(x[lost])[1]
        return x, normal

    def is_open(self, x: Tensor) -> Tensor:
        """Whether the nearest point of the boundary belongs to a part with a flux."""
        return self._has_flux(self.landed(x)[0])

    def _has_flux(self, x: Tensor) -> Tensor:
        return values_of(self._domain.clearance, x) > _HAIRS * self._domain.tolerance

    def _depth(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The distance to the boundary, negative outside, and the outward normal."""
        distance, slope = with_gradient(self._domain.distance, x)
        side = torch.where(self._domain.inside(x) | (distance < 0), 1.0, -1.0)
        normal = normalize(slope.nan_to_num(0.0, 0.0, 0.0), eps=1e-300)
        return side * distance, -side[:, None] * normal

    def _clipped(self, lower: Array, sides: Array) -> tuple[Array, Array]:
        """The centres and sides of boxes, within the domain's."""
        low, high = self._domain.lower.numpy(), self._domain.upper.numpy()
        lower, upper = lower.clip(low, high), (lower + sides).clip(low, high)
        return (lower + upper) / 2, upper - lower

    def _share(self, lower: Array, sides: Array) -> Array:
        """Of each box, which may be flat."""
        centers, kept = self._clipped(lower, sides)
        flat, x = sides == 0, torch.from_numpy(centers)
        share = np.where(flat, centers == lower, kept / (sides + flat)).prod(1)
        depth, normal = self._depth(x)
        behind = _behind_plane(depth.numpy(), np.abs(normal.numpy()) * kept)
        return share * np.where(self.is_open(x).numpy(), behind, 1)

    def _pieces(self, free: Mask) -> Pieces:
        lattice, found = self._lattice, []
        for i, aperture in enumerate(self.apertures):
            # The boundary closes a cell, so its shadow along an axis is the walls' difference.
            shadow = -lattice.changes(i, aperture) * lattice.volumes / lattice.widths(i)
            cells = (free & (np.abs(lattice.changes(i, aperture)) > _SLIVER**2)).nonzero()
            own = np.stack([axis[at] for axis, at in zip(lattice.axes, cells, strict=True)], 1)
            centers = own + _INWARDS * (self._clipped(*lattice.cell_boxes(cells))[0] - own)
            on_face = cells[i] == np.where(shadow[cells] > 0, lattice.shape[i] - 2, 1)
            centers[on_face, i] = lattice.axes[i][cells[i][on_face]]
            x, normal = self.landed(torch.from_numpy(centers))
            areas = np.abs(shadow[cells] * normal[:, i].numpy())
            nodes = np.ravel_multi_index(cells, lattice.shape)
            keep = self._has_flux(x).numpy() & (areas > 0)
            found.append((nodes[keep], x.numpy()[keep], normal.numpy()[keep], areas[keep]))
        nodes, points, normals, areas = map(np.concatenate, zip(*found, strict=True))
        return Pieces(nodes, torch.from_numpy(points), torch.from_numpy(normals), areas)

    def as_load(self, values: Tensor) -> Array:
        """From a density at the pieces to one in the whole cells, with the same integrals."""
        pieces, lattice = self.pieces, self._lattice
        sums = np.bincount(pieces.nodes, pieces.areas * values.numpy(), lattice.size)
        return sums.reshape(lattice.shape) / lattice.volumes


def _behind_plane(depth: Array, spans: Array) -> Array:
    """The share of boxes behind a plane, from their centres' depths and their sides' spans [N, d]
    along its normal. It is exact where at most two sides have a span."""
    spans = np.sort(spans, 1)
    pair = np.stack([spans[:, -1], np.linalg.norm(spans[:, :-1], axis=1)])
    long = np.maximum(pair.max(0), 1e-9 * np.abs(depth) + 1e-300)
    ratio = (pair.min(0) / long).clip(_SLIVER)
    t = (depth / long).clip(-1, 1)
    corners = ((a * b, t + (a + b * ratio) / 2) for a in (1, -1) for b in (1, -1))
    return (sum(sign * at.clip(0) ** 2 for sign, at in corners) / (2 * ratio)).round(9)
