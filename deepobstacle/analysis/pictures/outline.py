"""Where a plane meets the boundary of a domain, as loops with sharp corners."""

import math

import numpy as np
import torch

from deepobstacle.analysis.pictures.raster import zero_loops
from deepobstacle.analysis.section import Section
from deepobstacle.problem.probes import last_inside, values_of

_BISECTIONS = 24  # which bring a vertex within the domain's tolerance of the boundary
_CORNER = math.radians(30)  # a turn that is sharper over one cell is a corner that was cut off
_FARTHEST_CORNER = 4  # in cells


def outline(plane: Section, n: int) -> list[np.ndarray]:
    """Closed loops [m, 2] in the plane's coordinates, found from n nodes along each axis."""
    ticks, x = plane.grid(n)
    inside = np.pad(values_of(plane.domain.inside, x).view(n, n).numpy(), 1)
    loops = [loop[:-1] for loop in zero_loops(inside - 0.5)]
    if not loops:
        return []
    first, step = np.array([(float(t[0]), float(t[1] - t[0])) for t in ticks]).T

    def holds(indices: torch.Tensor) -> torch.Tensor:
        points = plane.points(torch.from_numpy(first + step * (indices.numpy() - 1)))
        return plane.domain.inside(points)

    # Each vertex is halfway between a node inside and one outside.
    middles = np.concatenate(loops).round(1)
    below = np.floor(middles)
    starts = np.where(inside[tuple(below.astype(int).T)][:, None], below, np.ceil(middles))
    steps = torch.from_numpy(2 * (middles - starts))
    ends = last_inside(holds, torch.from_numpy(starts), steps, _BISECTIONS)
    loops = np.split(ends.numpy(), np.cumsum([len(loop) for loop in loops])[:-1])
    loops = [_with_corners(loop) for loop in loops]
    return [first + step * (np.concatenate([loop, loop[:1]]) - 1) for loop in loops if len(loop)]


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _with_corners(loop: np.ndarray) -> np.ndarray:
    """Where the edges before and after an edge turn sharply, adds the point at which they meet."""
    loop = loop[np.linalg.norm(np.roll(loop, -1, 0) - loop, axis=1) > 1e-3]
    edges = np.roll(loop, -1, 0) - loop
    headings = edges / np.linalg.norm(edges, axis=1, keepdims=True).clip(1e-300)
    before, after = np.roll(headings, 1, 0), np.roll(headings, -1, 0)
    sine = _cross(before, after)
    turns = np.abs(sine) > math.sin(_CORNER)
    ahead = _cross(edges, after) / np.where(turns, sine, 1)
    behind = _cross(before, edges) / np.where(turns, sine, 1)
    straight = (headings * before).sum(1) > math.cos(_CORNER / 4)
    cut = turns & np.roll(straight, 1) & np.roll(straight, -2)
    cut &= (np.minimum(ahead, behind) > 1e-3) & (np.maximum(ahead, behind) < _FARTHEST_CORNER)
    corners = loop + ahead[:, None] * before
    return np.insert(loop, np.flatnonzero(cut) + 1, corners[cut], axis=0)
