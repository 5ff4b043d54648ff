"""A continuous stand-in for an obstacle that jumps, up to d = 3.

A function that rests on a jump is not in H¹. The solution is continuous, so it also stays above a
ramp that leans on the jump, as long as the ramp is steeper than the solution. With such ramps the
problem keeps its solution.

A ramp is the smaller of two tables on a grid. The cap has the height of the upper side across the
cells that hold the jump. The flank is linear across them, and so cuts the cap off within a cell.
"""

from itertools import product

import numpy as np
import scipy
import torch
from torch import Tensor

from deepobstacle.method.survey.crest import Crest, Lattice, find_crest, points_near
from deepobstacle.problem.constants import placed
from deepobstacle.problem.probes import Function, values_of, with_gradient
from deepobstacle.problem.problem import Problem

NODES = {1: 65536, 2: 1536, 3: 112}
STEEPER = 3.0  # than the mean slope that the solution is known to need
_HAIR = 0.02  # of a cell: the margin on a straight jump
_BENT = 0.1  # of a cell: a jump that strays further from a plane has a corner
_CORNER = {1: 0.0, 2: 0.1, 3: 0.35}  # of a cell: the margin there. Edges are too long to probe
_PROBES, _MOST_PROBES = 128, 16384  # segments that look for a corner's tip: for each, and in all


def with_ramps(problem: Problem, sign: int, slope: float, jumps: Tensor) -> Function:
    """For boundary data that extend inwards, the least slope, and known jumps [2, n, d]."""
    domain, obstacle, boundary = problem.domain, problem.obstacles[sign], problem.boundary
    lattice = Lattice(domain, NODES[domain.d])

    def height(x: Tensor) -> Tensor:
        return sign * obstacle(x)

    crest = find_crest(height, lattice, jumps)
    if crest is None:
        return obstacle
    to_boundary = _slopes_to_boundary(problem, sign, crest)
    slopes = STEEPER * torch.maximum(to_boundary, _slopes_to_other(problem, sign, crest, lattice))
    tables = _tables(height, crest, slopes.clamp_min(slope), lattice)
    steepest = max(4 * slope, STEEPER * float(to_boundary.max()))

    def ramped(x: Tensor) -> Tensor:
        ramp = lattice.interpolate(placed(tables, x), x).amin(1)
        # Where a jump meets the boundary, its ramp must not rise above the boundary data.
        ceiling = sign * boundary(x) + steepest * domain.clearance(x).relu()
        return sign * torch.maximum(sign * obstacle(x), torch.minimum(ramp, ceiling))

    return ramped


def _slopes_to_boundary(problem: Problem, sign: int, crest: Crest) -> Tensor:
    """How fast u must fall from each point of the crest, to meet the boundary data."""
    data, gradient = with_gradient(problem.boundary, crest.points)
    distance = problem.domain.clearance(crest.points).clamp_min(problem.domain.tolerance)
    return ((crest.top - sign * data).relu() / distance + gradient.norm(dim=1)).nan_to_num(0, 0)


def _slopes_to_other(problem: Problem, sign: int, crest: Crest, lattice: Lattice) -> Tensor:
    """The same, to pass the other obstacle."""
    slopes, other, domain = (
        torch.zeros_like(crest.top),
        problem.obstacles.get(-sign),
        problem.domain,
    )
    if other is not None:
        for distance in np.geomspace(lattice.cell / 2, domain.length / 2, 24):
            x = crest.points + distance * crest.normals
            fall = torch.where(domain.inside(x), crest.top - sign * values_of(other, x), 0)
            slopes = slopes.fmax(fall / distance)
    return slopes


def _tables(height: Function, crest: Crest, slopes: Tensor, lattice: Lattice) -> Tensor:
    """The cap and the flank at each node, [nodes, 2]. A node follows a crest point near it."""
    owner = np.full(lattice.shape, -1)
    owner.reshape(-1)[lattice.nearest(crest.points).numpy()] = np.arange(len(slopes))
    nearest = scipy.ndimage.distance_transform_edt(
        owner < 0, lattice.spacing.tolist(), return_distances=False, return_indices=True
    )
    owners, cell = torch.from_numpy(owner[tuple(nearest)]).flatten(), lattice.cell
    bent = crest.bends > _BENT * cell
    parts = []
    for x, i in zip(lattice.nodes(), owners.split(lattice.CHUNK), strict=True):
        offset, slope, rise = x - crest.points[i], slopes[i], crest.gradients[i]
        across, far = (offset * crest.normals[i]).sum(1), offset.norm(dim=1)
        # On a straight jump, a crest point stands for a disc as wide as the grid can blur it.
        along = (far**2 - across**2).relu().sqrt() - (cell * (cell + across.abs())).sqrt()
        distance = torch.where(bent[i], far, torch.hypot(across, along.relu()))
        above = (across < 0) & (far < 3 * cell)
        unsure = bent[i] & (far < 3 * cell)
        if unsure.any():
            above[unsure] = values_of(height, x[unsure]) > (crest.top + crest.bottom)[i[unsure]] / 2
        top = crest.top[i] + _HAIR * cell * rise.norm(dim=1)
        top = top + (offset * rise).sum(1) * (2 * cell / far).clamp_max(1)
        margin = _HAIR * cell + crest.bends[i].clamp_max(_CORNER[x.shape[1]] * cell)
        flank = top + slope * (torch.where(above, distance, -distance) + margin)
        parts.append(torch.stack([top - slope * (distance - cell).relu(), flank], 1))
    tables = torch.cat(parts)
    _lift(tables, height, lattice, crest.points)
    # A corner may reach far between the nodes, so it is followed for as long as it sticks out.
    corners = crest.points[bent]
    for _ in range(4):
        if len(corners):
            count = min(_PROBES * len(corners), _MOST_PROBES)
            corners = _lift(tables, height, lattice, points_near(height, lattice, corners, count))
    return tables


def _lift(tables: Tensor, height: Function, lattice: Lattice, x: Tensor) -> Tensor:
    """Raises the cells in which the tables are below the crest points x. Returns those points."""
    lack = (values_of(height, x)[:, None] - lattice.interpolate(tables, x)).relu().nan_to_num(0.0)
    first = lattice.locate(x)[0]
    nodes = torch.cat([first + lattice.offset(c) for c in product((0, 1), repeat=x.shape[1])])
    raised = tables[nodes] + 1.25 * lack.repeat(2 ** x.shape[1], 1)
    tables.scatter_reduce_(0, nodes[:, None].expand(-1, 2), raised, "amax")
    return x[lack.amax(1) > 1e-9 * values_of(height, x).abs()]
