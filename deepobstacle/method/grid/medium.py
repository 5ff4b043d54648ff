"""A diffusion on a lattice: how well each edge conducts, also where the material changes on it."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from deepobstacle.method.grid.lattice import Array, Lattice, Mask
from deepobstacle.method.grid.nodes import Nodes, values_inside
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem

_ABRUPT = 1.1  # where neighbours differ by this factor, the nodes alone say too little
_SAMPLES = 2**20  # of the diffusion, for all such edges along an axis
_ALONG = 4, 32  # the least and the most on an edge
_ACROSS = 8  # the most lines beside it


def diagonal_of(values: Tensor, d: int) -> Tensor:
    """[N, d], from the values of a diffusion in any of its forms."""
    return values.diagonal(0, 1, 2) if values.dim() == 3 else values.expand(-1, d)


class Medium:
    """The flux along an edge of axis i is along[i]·(∂ᵢu + Σⱼ tilts[i][j]·∂ⱼu)."""

    def __init__(self, problem: Problem, lattice: Lattice, nodes: Nodes):
        self._problem, self._lattice, d = problem, lattice, lattice.d
        assert problem.operator.diffusion is not None
        self._diffusion = problem.operator.diffusion
        values = values_of(self._diffusion, nodes.x)
        distinct = [nodes.spread(a) for a in diagonal_of(values, d).T[: values.shape[1]]]
        self.diagonal = distinct * (d // len(distinct))  # Aᵢᵢ at the nodes
        self.tilts = [  # Aᵢⱼ/Aᵢᵢ at the nodes, where it is not zero throughout
            {
                j: nodes.spread(values[:, i, j]) / self.diagonal[i]
                for j in range(d)
                if j != i and values.dim() == 3 and values[:, i, j].any()
            }
            for i in range(d)
        ]
        self.abrupt = np.any([_highest(a) > _ABRUPT * _lowest(a) for a in distinct], 0)
        self.along: list[Array] = []
        self._firsts: list[Array] = []  # the share of each edge that is like its first node
        for i, a in enumerate(self.diagonal):
            first, second = lattice.ends(i)
            edges = self.abrupt[first] & self.abrupt[second] & nodes.covered[first]
            along, share = 2 / (1 / a[first] + 1 / a[second]), np.full(edges.shape, 0.5)
            sampled, resistance = self._sampled(i, edges)
            along[edges] = np.where(np.isfinite(sampled), sampled, along[edges])
            start, end = 1 / a[first][edges], 1 / a[second][edges]
            jumps = np.isfinite(resistance) & (np.abs(np.log(start / end)) > np.log(_ABRUPT))
            part = (resistance - end) / np.where(jumps, start - end, 1)
            share[edges] = np.where(jumps, part.clip(0, 1), 0.5)
            self.along.append(along)
            self._firsts.append(share)

    def _sampled(self, i: int, edges: Mask) -> tuple[Array, Array]:
        """The mean over parallel lines of the harmonic mean along each, and the mean of 1/A."""
        lattice, cells, d = self._lattice, edges.nonzero(), self._lattice.d
        lower, sides = lattice.cell_boxes(cells)
        lower[:, i], sides[:, i] = lattice.axes[i][cells[i]], np.diff(lattice.axes[i])[cells[i]]
        budget = _SAMPLES / max(len(lower), 1)
        steps = int(np.clip(2 * budget**0.5, *_ALONG))
        lines = int(np.clip(budget / steps, 1, _ACROSS)) if d > 1 else 1
        shifts = (np.arange(steps) + 0.5) / steps
        totals = torch.zeros(3, len(lower), dtype=torch.float64)
        for line in range(lines):
            # A rank-1 lattice on the wall between the two cells.
            across = np.insert((line * np.array([1, 3][: d - 1]) % lines + 0.5) / lines, i, 0)
            rule = across + shifts[:, None] * np.eye(d)[i]
            x = torch.from_numpy(lower[:, None] + sides[:, None] * rule).flatten(0, 1)
            values = diagonal_of(values_inside(self._diffusion, self._problem.domain, x), d)[:, i]
            mean = (1 / values).view(-1, steps).nanmean(1)
            totals += torch.stack([1 / mean, mean, mean.isfinite()]).nan_to_num(0.0)
        conductance, resistance = (totals[:2] / totals[2]).numpy()
        return conductance, resistance

    def on_edges(self, i: int, flux: Array) -> Array:
        """From component i of a flux at the nodes. Each counts by its share of the resistance."""
        (first, second), share, a = self._lattice.ends(i), self._firsts[i], self.diagonal[i]
        near, far = share / a[first], (1 - share) / a[second]
        return (near * flux[first] + far * flux[second]) / (near + far)

    def roughness(self, slopes: list[Array], fluxes: list[Array]) -> list[Array]:
        """As a correction's own, in the norm of A. Where that jumps, splines also miss the kink of
        u and the jump of the flux along the interface."""
        lattice, found = self._lattice, []
        sideways = [lattice.at_nodes(j, flux) for j, flux in enumerate(fluxes)]
        for i, a in enumerate(self.diagonal):
            jumps = _highest(a) * lattice.changes(i, slopes[i]) ** 2
            for j in set(range(lattice.d)) - {i}:
                bend = lattice.changes(i, np.diff(sideways[j], axis=i))
                jumps = jumps + bend**2 / _lowest(self.diagonal[j])
            smooth = lattice.changes(i, fluxes[i]) ** 2 / a
            found.append((smooth + self.abrupt * jumps) * lattice.volumes)
        return found


def _highest(values: Array) -> Array:
    return ndimage.maximum_filter(values, 3)


def _lowest(values: Array) -> Array:
    return ndimage.minimum_filter(values, 3)
