"""The boundary, as the symmetric part of the operator sees it."""

import torch
from torch import Tensor

from deepobstacle.problem.domains import Box, Domain
from deepobstacle.problem.parts.build import surface_points
from deepobstacle.problem.parts.sides import Surface
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_POINTS = 8192
_INSTANTS = 17


def whole_of(problem: Problem) -> Domain:
    """The domain in space, with all of its boundary."""
    return getattr(problem.space, "whole", problem.space)


def at_times(problem: Problem, x: Tensor, count: int) -> Tensor:
    """Points of space as the problem's, [count, N, d], at times from the start to the end."""
    copies = x.expand(count, -1, -1)
    if problem.duration is None:
        return copies
    times = torch.linspace(0, problem.duration, count, dtype=x.dtype)
    return torch.cat([copies, times[:, None, None].expand(-1, len(x), 1)], 2)


def surfaces(problem: Problem, n: int, stream: Stream) -> tuple[Surface | None, Surface | None]:
    """Points on the flux parts, and on those with values."""
    sides = problem.sides
    if sides is None:
        return None, surface_points(problem.space, n, stream)
    values = sides.draw(n, stream, values=True, fresh=True) if problem.space.pinned else None
    return sides.draw(n, stream, fresh=True), values


def transfers_at(problem: Problem, surface: Surface) -> Tensor:
    """τ̃ at each point, at its worst time."""
    assert problem.sides is not None
    velocity, each = problem.operator.velocity, []
    for x in at_times(problem, surface.x, 1 if problem.duration is None else _INSTANTS):
        with torch.no_grad():
            transfer = problem.sides.conditions(x, surface.normal).transfer
        if velocity is not None:
            transfer = transfer + (values_of(velocity, x) * surface.normal).sum(1) / 2
        each.append(transfer)
    return torch.stack(each).amin(0)


def faces_of(surface: Surface) -> Tensor:
    """On a box: 2·axis, and 1 more on the upper face."""
    axis = surface.normal.abs().argmax(1)
    return 2 * axis + (surface.normal.gather(1, axis[:, None])[:, 0] > 0)


def least_transfers(problem: Problem) -> tuple[Tensor, Tensor]:
    """The least τ̃ on each face of a box [d, 2] or on all flux parts [1], and the worst place."""
    whole = whole_of(problem)
    least = torch.full((2 * whole.d if type(whole) is Box else 1,), torch.inf, dtype=torch.float64)
    place = whole.anchor
    if problem.sides is not None:
        surface = problem.sides.draw(_POINTS, Stream(0, "transfers"), fresh=True)
        transfers = transfers_at(problem, surface)
        faces = faces_of(surface).clamp_max(len(least) - 1)
        least, place = (
            least.scatter_reduce(0, faces, transfers, "amin"),
            surface.x[transfers.argmin()],
        )
    return least.view(-1, 2) if len(least) > 1 else least, place


def has_whole_faces(problem: Problem) -> bool:
    """Whether the domain is a box none of whose faces has both a value and a flux."""
    if type(whole_of(problem)) is not Box:
        return False
    if problem.sides is None or not problem.space.pinned:
        return True
    fluxes, values = surfaces(problem, _POINTS, Stream(0, "faces"))
    assert fluxes is not None and values is not None
    return not torch.isin(faces_of(fluxes), faces_of(values)).any()
