"""A lattice in a domain of d ≤ 3 that never joins what the domain keeps apart."""

import math

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from torch import Tensor

from deepobstacle.method.survey.spectrum.form import UnresolvedError
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.parts.sides import Surface
from deepobstacle.problem.probes import values_of

_NODES = {1: 2000, 2: 20_000, 3: 16_000}  # what a direct solver takes in half a second
_MOST_TRIED = 500_000  # nodes of the enclosing box
_CLEAR = 0.25  # of the spacing: nodes and edges keep this far from the boundary
_FEWEST = 8  # nodes of a piece that is more than an accident of the lattice
_SIGHT = 3  # spacings from which a point of the boundary is tied to a node


class Mesh:
    """`x` are the nodes, each with a mass. Each of the `edges` [2, E] has a width: no more than
    the cross-section of a tube around it that is in the domain."""

    def __init__(self, domain: Domain):
        d, sides = domain.d, 2 * domain.half_widths
        log_cell = max(
            domain.log_volume - math.log(_NODES[d]),
            float(sides.log().sum()) - math.log(_MOST_TRIED),
        )
        self._domain, self.spacing = domain, math.exp(log_cell / d)
        counts = (sides / self.spacing).round().clamp_min(1).long().tolist()
        axes = [(torch.arange(n).double() - (n - 1) / 2) * self.spacing for n in counts]
        x = domain.center + torch.cartesian_prod(*axes).view(-1, d)
        inside = values_of(domain.inside, x)
        room = torch.zeros_like(x[:, 0])
        room[inside] = values_of(domain.distance, x[inside]) / self.spacing
        edges, widths = self._edges(x, room, torch.arange(len(x)).view(counts))
        graph = coo_array((widths.numpy(), tuple(edges.numpy())), (len(x), len(x)))
        pieces = connected_components(graph, directed=False)[1]
        kept = torch.from_numpy(np.bincount(pieces)[pieces] >= _FEWEST)
        if not kept.any():
            raise UnresolvedError(f"it is too thin at {domain.show(domain.anchor)}")
        self.x, self.widths = x[kept], widths[kept[edges[0]]]
        self.edges = (kept.cumsum(0) - 1)[edges[:, kept[edges[0]]]]
        self._tree = KDTree(self.x.numpy())
        owners = self._nearest(x[inside])
        self.masses = owners.bincount(minlength=len(self.x)).double() * self.spacing**d

    def _edges(self, x: Tensor, room: Tensor, index: Tensor) -> tuple[Tensor, Tensor]:
        pairs = [
            torch.stack([rows[:-1].flatten(), rows[1:].flatten()])
            for rows in (index.movedim(axis, 0) for axis in range(index.dim()))
        ]
        edges = torch.cat(pairs, 1)
        edges = edges[:, room[edges].amin(0) >= _CLEAR]
        clear = room[edges].amin(0)
        near = clear < 2
        starts, ends = x[edges[0, near]], x[edges[1, near]]
        for share in (0.25, 0.5, 0.75):  # a wall between two of these would be too near to one
            y = starts.lerp(ends, share)
            own = values_of(self._domain.distance, y) * values_of(self._domain.inside, y)
            clear[near] = clear[near].minimum(own / self.spacing)
        widths = ((2 * clear).clamp_max(1) * self.spacing) ** (index.dim() - 1)
        return edges[:, clear >= _CLEAR], widths[clear >= _CLEAR]

    def _nearest(self, x: Tensor) -> Tensor:
        return torch.from_numpy(self._tree.query(x.numpy())[1])

    def tie(self, surface: Surface) -> tuple[Tensor, Tensor, Tensor]:
        """For points of the boundary: a node on their own side of it, how far that is, and whether
        it is in plain sight."""
        nodes = self._nearest(surface.x - 0.75 * self.spacing * surface.normal)
        way = self.x[nodes] - surface.x
        seen = ((way * surface.normal).sum(1) < 0) & (way.norm(dim=1) < _SIGHT * self.spacing)
        for share in (0.2, 0.4, 0.6, 0.8):
            seen &= values_of(self._domain.inside, surface.x + share * way)
        return nodes, way.norm(dim=1), seen
