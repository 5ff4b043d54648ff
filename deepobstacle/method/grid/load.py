"""A load that jumps, replaced by a spline with the same mean over every cell.

No smooth flux can balance a jump. But what the spline leaves over has no mean on a cell, so the
bound prices it with the cell's Poincaré constant in place of the domain's (docs/bound.md).
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import torch
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import solve_banded
from torch import Tensor

from deepobstacle.method.grid.lattice import Array, Lattice, Mask, bends, extended
from deepobstacle.method.grid.nodes import Nodes, values_inside
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_FINE_POINTS = 233  # in a cell that a jump may cut: its mean is then good to 1% of the jump
_ROUGH_LAYERS = 12  # cells that get them, in slices of the grid
_RINGING = 1  # further cells over which the spline's overshoot dies down
_ROWS = 2**17


@dataclass
class AveragedLoad:
    values: Array  # of the spline f̄, at the nodes
    rough: Mask  # the cells on which f − f̄ is priced locally
    softness: Array | None = None  # A's least eigenvalue around each cell, to the power −½

    def split(
        self, problem: Problem, lattice: Lattice, x: Tensor, stream: Stream | None
    ) -> tuple[Tensor, Tensor]:
        """At points: f − f̄ less its mean over the cell, and (f − f̄)·h/(π√A); both 0 on other cells.

        With a stream that mean is estimated without bias; otherwise it is taken as zero.
        """
        cells, spline = lattice.cell_of(x.numpy()), lattice.linear(self.values)
        rough = torch.from_numpy(self.rough[cells])
        lower, sides = lattice.cell_boxes(tuple(index[rough.numpy()] for index in cells))
        spared, priced = torch.zeros_like(x[:, 0]), torch.zeros_like(x[:, 0])
        if rough.any():
            rest = values_of(problem.force, x[rough]) - torch.from_numpy(spline(x[rough].numpy()))
            spared[rough], priced[rough] = rest, rest * torch.from_numpy(sides.max(1) / np.pi)
            if self.softness is not None:
                own = values_of(problem.operator.least_conductivity, x).rsqrt()
                priced *= torch.from_numpy(self.softness[cells]).maximum(own)
            if stream is not None:
                shifts = stream.uniform(len(lower), lattice.d).numpy()
                means = _sums(problem, lower, sides, _fine_rule(lattice.d), shifts, spline)[0]
                spared[rough] -= torch.from_numpy(means)
        return spared, priced


def average_load(problem: Problem, lattice: Lattice, nodes: Nodes) -> AveragedLoad:
    d, covered, means = lattice.d, nodes.covered, np.full(lattice.shape, np.nan)

    def integrate(cells: Mask, rule: Array) -> None:
        lower, sides = lattice.cell_boxes(cells.nonzero())
        sums, inside = _sums(problem, lower, sides, rule, np.zeros_like(lower))
        means[cells] = np.where(inside > 0, sums / inside.clip(1e-9), np.nan)

    integrate(covered, 0.5 + np.array(list(product((-1, 1), repeat=d))) / 12**0.5)  # Gauss's rule
    first = extended(means, covered)
    sizes = np.where(covered, bends(first), 0)
    most = min(int(_ROUGH_LAYERS * lattice.size ** (1 - 1 / d)) + 256, lattice.size - 1)
    rough = sizes > max(np.partition(sizes, -most, None)[-most], 1e-9 * np.abs(first).max())
    # A cell that a jump seems to halve lies on the line between its neighbours, and has no bend.
    rough = ndimage.maximum_filter(rough, 3) & covered
    integrate(rough, _fine_rule(d))
    values = extended(means, covered)
    for i, axis in enumerate(lattice.axes):
        # The integral of a hat function over its own cell, and over those beside it.
        edges, widths = np.diff(axis), np.diff(lattice.walls[i])
        bands = np.stack([np.r_[0, edges] / 8, 0.75 * widths, np.r_[edges, 0] / 8])
        rows = np.moveaxis(values * lattice.widths(i), i, 0)
        solved = solve_banded((1, 1), bands, rows.reshape(len(axis), -1))
        values = np.moveaxis(solved.reshape(rows.shape), 0, i)
    rough, softness = ndimage.maximum_filter(rough, 2 * _RINGING + 1), None
    if nodes.cuts is not None:  # the error goes on by zero beyond a part with values, but not here
        rough &= ~ndimage.maximum_filter(nodes.cuts.outer | (nodes.inside & ~nodes.cuts.whole), 3)
    if problem.operator.diffusion is not None:
        softness = ndimage.minimum_filter(nodes.of(problem.operator.least_conductivity), 3) ** -0.5
    return AveragedLoad(np.ascontiguousarray(values), rough, softness)


@cache
def _fine_rule(d: int) -> Array:
    """A rank-1 lattice in the unit cube: Fibonacci's in the plane."""
    steps = np.array([1, 144, 59][:d])
    return (np.arange(_FINE_POINTS)[:, None] * steps % _FINE_POINTS + 0.5) / _FINE_POINTS


def _sums(
    problem: Problem,
    lower: Array,
    sides: Array,
    rule: Array,
    shifts: Array,
    less: RegularGridInterpolator | None = None,
) -> tuple[Array, Array]:
    """Over each box, the mean of f − less, taken as 0 outside the domain; and the share inside."""
    sums, shares, step = np.zeros(len(lower)), np.zeros(len(lower)), _ROWS // len(rule)
    for start in range(0, len(lower), step):
        rows = slice(start, start + step)
        points = lower[rows, None] + sides[rows, None] * ((rule + shifts[rows, None]) % 1)
        x = torch.from_numpy(points).flatten(0, 1)
        values = values_inside(problem.force, problem.domain, x)
        inside = ~values.isnan()
        if less is not None:
            values = values - torch.from_numpy(less(x.numpy()))
        sums[rows] = torch.where(inside, values, 0).view(-1, len(rule)).mean(1).numpy()
        shares[rows] = inside.view(-1, len(rule)).double().mean(1).numpy()
    return sums, shares
