"""Planes along the axes on which the diffusion jumps, as between layers or the cells of a table.

Smooth splines cannot kink. But two very close nodes on each side of such a plane let them turn
there, and leave the cells beside it as accurate as any.
"""

import numpy as np
import torch

from deepobstacle.method.grid.lattice import Array, Lattice
from deepobstacle.problem.probes import constant_of, find_jumps
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_SEGMENTS = 4096
_HITS = 4  # jumps with the same coordinate that make a plane
_GAP = 2e-7  # of the box's side: well above the precision with which a jump is found
_CLUSTER = np.array([-3, -1, 1, 3]) * _GAP
_ROOM = 3  # nodes that an axis must have for each plane


def find_interfaces(problem: Problem) -> list[Array]:
    """For each axis, the planes' coordinates."""
    domain, diffusion = problem.domain, problem.operator.diffusion
    if diffusion is None or constant_of(diffusion.witness) is not None:
        return [np.zeros(0)] * domain.d
    stream = Stream(0, "interfaces")
    starts, ends = domain.interior_points(2 * _SEGMENTS, stream).chunk(2)
    # A segment finds only its largest jump, so many are short.
    ends = starts.lerp(ends, stream.uniform(_SEGMENTS, 1) ** 2)

    def size(x: torch.Tensor) -> torch.Tensor:
        return diffusion.witness(torch.where(domain.inside(x)[:, None], x, domain.anchor))

    before, after = find_jumps(size, starts, ends)
    jumps = before[domain.inside(before) & domain.inside(after)].numpy()
    found = []
    for column, half in zip(np.sort(jumps, 0).T, domain.half_widths.tolist(), strict=True):
        groups = np.split(column, np.flatnonzero(np.diff(column) > _GAP * half / 8) + 1)
        found.append(np.array([np.median(group) for group in groups if len(group) >= _HITS]))
    return found


def with_interfaces(lattice: Lattice, interfaces: list[Array]) -> Lattice:
    """The nearest node gives way to those of each plane."""
    axes, kinked = [], []
    for i, (axis, planes) in enumerate(zip(lattice.axes, interfaces, strict=True)):
        side = axis[-2] - axis[1]
        room = 4 * _CLUSTER[-1] * side
        planes = planes[(np.diff(planes, prepend=axis[1]) > room) & (planes < axis[-2] - room)]
        if 0 < _ROOM * len(planes) <= len(axis):
            distances = np.abs(axis[:, None] - planes)
            gone = distances.min(1) < room
            gone[distances.argmin(0)] = True
            gone[[0, 1, -2, -1]] = False
            axis = np.sort(np.r_[axis[~gone], np.add.outer(planes, side * _CLUSTER).ravel()])
            kinked.append(i)
        axes.append(axis)
    return Lattice(axes, tuple(kinked))
