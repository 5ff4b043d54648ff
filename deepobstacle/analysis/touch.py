"""Where u rests on an obstacle: the one test behind `predict`, the pictures and the totals."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.operator import Operator
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem

# A point is in contact if A·gap ≤ |λ|·(this share of the domain's thickness)². Since the gap grows
# like λ·distance²/2A, that moves the free boundary by about this share, and ignores a hair's gap.
# Nearer than that to boundary values, where the gap may vanish anyway, their distance is used.
_RESOLUTION = 0.003
# Where the obstacle itself solves the equation, λ = 0 and nothing presses u onto it. There a gap
# below this share of the solution's size is taken for the answer's error.
_HAIR = 1e-4
_FLAT, _RIM = 1e-3, 0.05  # such a gap over δ, and the δ within which it counts
_NO_PRESSURE = 1e-9  # in a batch's units: what rounding leaves of zero
_SIDE_RESOLUTION, _SIDE_HAIR = 1e-4, 1e-6  # u touches a part within this much of λ_Γ, and of U
_CREST_CELLS = 2


class Mesh(NamedTuple):
    """Where a grid is part of the answer: at each point, in a batch's units."""

    diagonal: Tensor  # of its cell
    slope: Tensor  # |∇u|


def separations(
    problem: Problem,
    ansatz: Ansatz,
    batch: Batch,
    room: dict[int, Tensor],
    force: Tensor,
    mesh: Mesh | None = None,
) -> dict[int, Tensor]:
    """For each obstacle, from its gap and the multiplier: at most zero in contact, and from there
    rising like the distance to it, so that a contour finds the free boundary."""
    domain, x = problem.domain, batch.x.T
    near = domain.clearance(x).clamp(0, _RESOLUTION * _thickness(problem.space))
    reach = (near / ansatz.length) ** 2 / values_of(problem.operator.conductivity, x)
    found = {}
    for sign, gap in room.items():
        allowed = reach * (sign * force).relu()
        rows = ((gap <= _HAIR) & (gap >= allowed)).nonzero()[:, 0]
        if len(rows):
            own = own_pressure(problem, sign, x[rows]) * ansatz.length**2
            idle = own.abs() <= _NO_PRESSURE * ansatz.unit * batch.scale[rows]
            # On a boundary with values, the gap may close without any contact.
            depth = values_of(domain.surrogate, x[rows]).clamp(0, 1)
            # The pressure may vanish there too. Then a gap that hardly opens is an error as well.
            flat = (own > 0) * _FLAT * (-depth / _RIM).exp()
            allowed[rows] = allowed[rows].maximum(depth * flat.maximum(_HAIR * idle))
        if mesh is not None:
            allowed = allowed.maximum(_over_crests(problem, ansatz, batch, sign, gap, mesh))
        found[sign] = gap.relu().sqrt() - allowed.sqrt()
    return found


def _over_crests(
    problem: Problem, ansatz: Ansatz, batch: Batch, sign: int, gap: Tensor, mesh: Mesh
) -> Tensor:
    """A grid clears the highest point of a crest within a cell or so, and so passes above the rest
    of it. That gap is at most u's rise over those cells, and what the crest can hide in one."""
    allowed, rise = torch.zeros_like(gap), _CREST_CELLS * mesh.diagonal * mesh.slope
    if len(rows := ((gap > 0) & (gap <= rise)).nonzero()[:, 0]):
        x = batch.x.T[rows]
        bend = (sign * Operator().applied(problem.obstacles[sign], x)).nan_to_num(0.0, 0.0, 0.0)
        bend = bend.relu() * ansatz.length**2 / (ansatz.unit * batch.scale[rows])
        allowed[rows] = rise[rows].minimum(bend * mesh.diagonal[rows] ** 2 / 4)
    return allowed


def _thickness(space: Domain) -> float:
    """Half of it, roughly. A long strip, or a speck in its box, has details far below `length`."""
    across = float(space.half_widths.min())
    return min(across, math.exp(space.log_volume / space.d)) if space.sparse else across


def rests_on_part(gap: Tensor, force: Tensor) -> Tensor:
    """From the gap to a part's obstacle and the boundary's multiplier, in a batch's units."""
    return gap <= _SIDE_RESOLUTION * force.relu() + _SIDE_HAIR


def own_pressure(problem: Problem, sign: int, x: Tensor) -> Tensor:
    """|λ| if u equals that obstacle around the points; negative where it cannot."""
    applied = problem.operator.applied(problem.obstacles[sign], x)
    return (sign * (applied - values_of(problem.force, x))).nan_to_num(0.0, 0.0, 0.0)
