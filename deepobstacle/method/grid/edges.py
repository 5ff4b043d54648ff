"""Edges that meet a part of the boundary with values end there (Gibou's symmetric scheme)."""

import numpy as np
import torch
from torch import Tensor

from deepobstacle.method.grid.lattice import Array, Lattice
from deepobstacle.method.grid.nodes import Nodes
from deepobstacle.problem.probes import Function, last_inside, values_of
from deepobstacle.problem.problem import Problem

_SHORTEST = 1e-3  # share of an edge that the boundary may leave of it
_HALVINGS = 24


class Edges:
    """`lengths` are those up to the boundary, by axis."""

    def __init__(self, problem: Problem, lattice: Lattice, nodes: Nodes):
        self._lattice, self.lengths, self._ends = lattice, [], []
        cuts, free = nodes.cuts, nodes.free

        def allowed(x: Tensor) -> Tensor:
            inside = values_of(problem.domain.inside, x)
            return inside if cuts is None else inside | cuts.is_open(x)

        for i in range(lattice.d):
            first, second = lattice.ends(i)
            cut = (free[first] != free[second]) & (cuts is None or cuts.apertures[i] > 0)
            leaves, ends = free[first][cut], [nodes.points[end][cut] for end in (first, second)]
            near, far = (torch.from_numpy(np.where(leaves[:, None], *ends[::k])) for k in (1, -1))
            crossing = last_inside(allowed, near, far - near, _HALVINGS)
            share = np.ones(cut.shape)
            share[cut] = ((crossing - near)[:, i] / (far - near)[:, i]).clamp_min(_SHORTEST).numpy()
            self.lengths.append(share * lattice.lengths(i))
            if cuts is not None:
                crossing = cuts.landed(crossing)[0]
            self._ends.append((cut, leaves, crossing))

    def slopes(self, values: Array, boundary: Function) -> list[Array]:
        """Of a function with these values at the nodes, and those of `boundary` on it."""
        slopes = []
        for i, (cut, leaves, crossing) in enumerate(self._ends):
            first, second = self._lattice.ends(i)
            rise = np.diff(values, axis=i)
            inner = np.where(leaves, values[first][cut], values[second][cut])
            outwards = np.nan_to_num(values_of(boundary, crossing).numpy() - inner)
            rise[cut] = np.where(leaves, outwards, -outwards)
            slopes.append(rise / self.lengths[i])
        return slopes
