"""Refuses initial values from which no admissible function starts."""

from functools import partial

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.checks import require_finite, scouting_points
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.probes import Function, find_jumps, values_of, with_gradient
from deepobstacle.problem.problem import OBSTACLE_KEYS, Problem
from deepobstacle.problem.seams import RIM, Seams, find_seams, summit
from deepobstacle.problem.streams import Stream

_SLACK = 1e-7  # of the data's size: rounding, not a conflict


def check_initial(problem: Problem) -> None:
    initial, space, stream = problem.initial, problem.space, Stream(0, "initial")
    if initial is None:
        return
    seams, scouts = find_seams(initial, space), scouting_points(space, stream)
    x = torch.cat([scouts, seams.probes(space)])
    require_finite(space, "initial", values_of(initial, x), x, "inside the domain")
    slopes = with_gradient(initial, scouts)[1].sum(1)
    require_finite(space, "The gradient of initial", slopes, scouts, "inside the domain")
    later = problem.domain.interior_points(1024, stream)
    size = max(
        float(values_of(initial, x).abs().max()),
        *(float(values_of(g, later).abs().median()) for g in problem.obstacles.values()),
        _SLACK * space.friedrichs**2 * float(values_of(problem.force, later).abs().mean()),
    )
    for sign, obstacle in problem.obstacles.items():
        key = OBSTACLE_KEYS[sign]
        near = torch.cat([x, problem.probes(key)[:, :-1]])
        point, excess = summit(partial(_excess, sign, obstacle, initial), near, space)
        if excess > _SLACK * size:
            raise InputError(
                f"initial is {'below' if sign > 0 else 'above'} {key} by {excess:.3g} at "
                f"{space.show(point)}. Start from {'max' if sign > 0 else 'min'}(...) of the two."
            )
    _require_fit(problem, initial, seams.probes(space), size, stream)
    _require_no_jump(problem, initial, scouts, seams, size)


def _excess(sign: int, obstacle: Function, initial: Function, x: Tensor) -> Tensor:
    return sign * (obstacle(at_time(x, 0.0)) - initial(x))


def _require_fit(
    problem: Problem, initial: Function, probes: Tensor, size: float, stream: Stream
) -> None:
    """With the boundary's values and its parts' obstacles. A flux need not fit."""
    space = problem.space
    if space.pinned:
        edge = torch.cat([space.boundary_points(2048, stream), problem.shore.points[:, :-1]])
        edge = torch.cat([edge, space.onto_boundary(probes)]) if len(probes) else edge
        own, given = values_of(initial, edge), values_of(problem.boundary, at_time(edge, 0.0))
        later = values_of(problem.boundary, problem.shore.points)
        miss, index = (own - given).abs().nan_to_num(torch.inf).max(0)
        if miss > _SLACK * max(size, float(given.abs().max()), float(later.abs().max())):
            raise InputError(
                f"initial jumps against the boundary values at {space.show(edge[index])}: it is "
                f"{float(own[index]):.6g} there, and boundary is {float(given[index]):.6g} at "
                "t = 0. Let the boundary values start from it and rise over a short time, with "
                "min(t/0.01, 1), or let initial meet them."
            )
    if problem.sides is not None and problem.sides.has_obstacle:
        x, normal, log_weight = problem.sides.draw(2048, stream)
        obstacle = problem.sides.conditions(at_time(x, 0.0), normal).obstacle
        excess, index = (obstacle - values_of(initial, x)).where(log_weight > -torch.inf, 0).max(0)
        if excess > 10 * _SLACK * max(size, float(obstacle[index].abs())):
            raise InputError(
                f"initial is below the obstacle of a boundary part by {float(excess):.3g} at "
                f"{space.show(x[index])}. Raise it there."
            )


def _require_no_jump(
    problem: Problem, initial: Function, scouts: Tensor, seams: Seams, size: float
) -> None:
    space = problem.space
    step = RIM * space.friedrichs / 10
    starts = torch.cat([scouts[:1024], seams.inner.at(-0.9 * step)])
    before, after = find_jumps(
        initial, starts, torch.cat([scouts[1024:2048], seams.inner.at(step)])
    )
    if not len(before):
        return
    real = (values_of(initial, before) - values_of(initial, after)).abs() > 10 * _SLACK * size
    real &= space.inside(before) & (space.distance(before) > step / 10)
    if real.any():
        raise InputError(
            f"initial jumps at {space.show(before[real][0])}, so the solution's time derivative "
            "has no finite norm. Replace the jump by a steep ramp, such as "
            "clip((x - a)/0.01, 0, 1) for x > a."
        )
