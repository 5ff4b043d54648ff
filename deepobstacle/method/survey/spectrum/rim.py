"""The boundary, as the symmetric part of the operator sees it."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.problem.domains import Ball, Box
from deepobstacle.problem.parts.build import surface_points
from deepobstacle.problem.parts.sides import Surface
from deepobstacle.problem.probes import ascend, constant_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_POINTS = 8192
_INSTANTS = 12
_STARTS = 2  # of climbs, on each face
_INSET = 1e-5  # of a face, by which climbs keep off its neighbours


def at_times(problem: Problem, x: Tensor, count: int) -> Tensor:
    """Points of space as the problem's, [count, N, d], at times from the start to the end."""
    copies = x.expand(count, -1, -1)
    if problem.duration is None:
        return copies
    # Between the ends they are random, since periodic data could hide between equal steps.
    shares = (torch.arange(count)[:, None] - Stream(0, "times").uniform(count, len(x))) / max(
        count - 2, 1
    )
    return torch.cat([copies, problem.duration * shares.clamp(0, 1)[..., None]], 2)


def surfaces(problem: Problem, n: int, stream: Stream) -> tuple[Surface | None, Surface | None]:
    """Points on the flux parts, and on those with values."""
    sides = problem.sides
    if sides is None:
        return None, surface_points(problem.space, n, stream)
    values = sides.draw(n // 2, stream, values=True, fresh=True) if problem.space.pinned else None
    return sides.draw(n, stream), values


def transfers_at(problem: Problem, surface: Surface) -> Tensor:
    """τ̃ at each point, at its worst time."""
    return _over_time(problem, surface)[1].amin(0)


def _over_time(problem: Problem, surface: Surface) -> tuple[Tensor, Tensor]:
    x = at_times(problem, surface.x, 1 if problem.duration is None else _INSTANTS)
    with torch.no_grad():
        return x, torch.stack([_transfer(problem, instant, surface.normal) for instant in x])


def _transfer(problem: Problem, x: Tensor, normal: Tensor) -> Tensor:
    assert problem.sides is not None
    transfer, velocity = problem.sides.conditions(x, normal).transfer, problem.operator.velocity
    return transfer if velocity is None else transfer + (velocity(x) * normal).sum(1) / 2


def has_whole_faces(problem: Problem) -> bool:
    """Whether the domain is a box none of whose faces has both a value and a flux."""
    mixed = None if problem.sides is None else problem.sides.mixed_faces
    return type(problem.whole) is Box and mixed is not None and not mixed.any()


def is_free_ball(problem: Problem) -> bool:
    return type(problem.whole) is Ball and not problem.space.pinned


def least_transfers(problem: Problem) -> tuple[Tensor, Tensor]:
    """The least τ̃ on each whole face of a box [d, 2], or else on all flux parts [1]; and the
    worst place."""
    sides, by_face = problem.sides, has_whole_faces(problem)
    if sides is None:
        return torch.full((1,), torch.inf, dtype=torch.float64), problem.domain.anchor
    surface = sides.draw(_POINTS, Stream(0, "transfers"))
    x, transfers = _over_time(problem, surface)
    transfers, instant = transfers.min(0)
    x, normal = x[instant, torch.arange(len(instant))], surface.normal
    groups = _faces(normal) * by_face
    order = transfers.argsort()
    rows = torch.cat([order[groups[order] == group][:_STARTS] for group in groups.unique()])
    x, normal, transfers, groups = x[rows], normal[rows], transfers[rows], groups[rows]
    varies = problem.operator.velocity is not None or any(
        key.endswith(".transfer") and constant_of(function) is None
        for key, function in sides.data.items()
    )
    if varies and (by_face or is_free_ball(problem)):
        x, transfers = _descended(problem, x, normal)
    worst, place = transfers.min(), x[transfers.argmin()]
    if not by_face:
        return worst[None], place
    least = worst.repeat(2 * problem.space.d)
    least = least.scatter_reduce(0, groups, transfers, "amin", include_self=False)
    assert sides.value_faces is not None
    return least.view(-1, 2).masked_fill(sides.value_faces, torch.inf), place


def _faces(normal: Tensor) -> Tensor:
    """On a box: 2·axis, and 1 more on the upper face."""
    axis = normal.abs().argmax(1)
    return 2 * axis + (normal.gather(1, axis[:, None])[:, 0] > 0)


def _descended(problem: Problem, starts: Tensor, normal: Tensor) -> tuple[Tensor, Tensor]:
    """Each start's climb down τ̃, within its face or along the sphere."""
    domain, whole, d = problem.domain, problem.whole, problem.space.d
    room = domain.half_widths * (1 - _INSET)

    def held(y: Tensor) -> tuple[Tensor, Tensor]:
        y = y.clamp(domain.center - room, domain.center + room)
        if isinstance(whole, Ball):
            outwards = normalize(y[:, :d] - whole.center)
            radius = (starts[:, :d] - whole.center).norm(dim=1, keepdim=True)
            return torch.cat([whole.center + radius * outwards, y[:, d:]], 1), outwards
        return torch.cat([starts[:, :d].where(normal != 0, y[:, :d]), y[:, d:]], 1), normal

    def anywhere(y: Tensor) -> Tensor:
        return y.isfinite().all(1)

    ends, heights = ascend(
        lambda y: -_transfer(problem, *held(y)), starts, anywhere, 0.2 * whole.length, 30
    )
    return held(ends)[0], -heights
