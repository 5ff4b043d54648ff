"""Refuses, before any training, data for which the problem has no solution."""

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem import energy
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import (
    Function,
    ascend,
    constant_of,
    values_of,
    with_gradient,
)
from deepobstacle.problem.problem import LEVEL_KEY, OBSTACLE_KEYS, Problem
from deepobstacle.problem.streams import Stream

_SLACK = 1e-7  # of the data's size: rounding, not a conflict


def scouting_points(domain: Domain, stream: Stream) -> Tensor:
    """Points spread over the volume and, since in high d those avoid the middle, inwards too."""
    x = domain.interior_points(32768 if domain.d <= 3 else 2048, stream)
    if domain.d <= 3:
        return x
    inner = domain.middle.lerp(x, stream.uniform(len(x), 1))
    return torch.cat([x, inner[domain.inside(inner)]])


def check_problem(problem: Problem, exact: Function | None) -> None:
    domain, stream = problem.domain, Stream(0, "checks")
    x, edge = scouting_points(domain, stream), domain.boundary_points(2048, stream)
    if LEVEL_KEY in problem.data:
        energy.require_sloping_level(problem, x, edge)
    data = {OBSTACLE_KEYS[sign]: obstacle for sign, obstacle in problem.obstacles.items()}
    for key, function in (data | {"exact": exact}).items():
        if function is not None:
            value, gradient = with_gradient(function, x)
            require_finite(domain, key, value, x, "inside the domain")
            require_finite(
                domain, f"The gradient of {key}", gradient.sum(1), x, "inside the domain"
            )
    require_finite(domain, "force", values_of(problem.force, x), x, "inside the domain")
    for key in (*data, "force"):
        # So near a seam a value may overflow, and yet be harmless; poles are judged below.
        probes = problem.probes(key)
        values = values_of(problem.data[key], probes).nan_to_num(torch.nan, 0.0, 0.0)
        require_finite(domain, key, values, probes, "inside the domain")
    edge = torch.cat([edge, problem.shore.points])
    require_finite(domain, "boundary", values_of(problem.boundary, edge), edge, "on the boundary")
    if constant_of(problem.force) is None:
        _require_no_pole(problem.force, domain, torch.cat([x, problem.probes("force")]))
    size = max(
        0.0,
        float(values_of(problem.boundary, edge).abs().max()),
        *(float(values_of(obstacle, x).abs().quantile(0.9)) for obstacle in data.values()),
        # Data that is zero but for rounding gives no size.
        _SLACK * domain.friedrichs**2 * float(values_of(problem.force, x).abs().mean()),
        *(_SLACK * float(values_of(obstacle, x).abs().max()) for obstacle in data.values()),
    )
    scouts, x = x, torch.cat([x, problem.probes(*data)])
    for sign, obstacle in problem.obstacles.items():
        if constant_of(obstacle) is None:
            _require_bounded(sign, obstacle, domain, x)
        slack = _SLACK * (size or float(values_of(obstacle, x).abs().max()))
        if domain.pinned:
            _require_room_on_boundary(problem, sign, edge, slack, stream)
            energy.require_room_near_boundary(problem, sign, slack)
        energy.require_width(problem, sign, scouts, slack)
    if problem.lower is not None and problem.upper is not None:
        lower, upper = problem.lower, problem.upper
        point, excess = _highest(lambda y: lower(y) - upper(y), domain, x)
        if excess > _SLACK * size:
            raise InputError(
                f"obstacle is above upper_obstacle by {excess:.3g} at {domain.show(point)}, "
                "so no function fits between them."
            )


def require_finite(domain: Domain, key: str, values: Tensor, x: Tensor, place: str) -> None:
    bad = ~values.isfinite()
    if bad.any():
        raise InputError(
            f"{key} is not finite {place}, for example at {domain.show(x[bad][0])}. "
            "Guard it with where(...), or change the domain."
        )


def _highest(function: Function, domain: Domain, x: Tensor) -> tuple[Tensor, float]:
    starts = x[values_of(function, x).topk(32).indices]
    ends, values = ascend(function, starts, domain.inside, 0.05 * domain.length)
    return ends[values.argmax()], float(values.max())


def _around(function: Function, domain: Domain, x: Tensor) -> tuple[Tensor, float, Tensor, Tensor]:
    """The highest point found, its value, and the values very near it and 100 times as far."""
    point, top = _highest(function, domain, x)
    ring = Stream(0, "pole").directions(64, domain.d) * domain.length
    near, far = (
        values_of(function, point + size * ring).nan_to_num(-torch.inf) for size in (1e-6, 1e-4)
    )
    return point, top, near, far


def _require_bounded(sign: int, obstacle: Function, domain: Domain, x: Tensor) -> None:
    """A pole on the solution's side still grows when the climb to it goes on."""
    point, top, near, far = _around(lambda y: sign * obstacle(y), domain, x)
    growth = near.max() - far.max()
    if top == torch.inf or (growth > 0.2 * far.abs().median() and top - near.max() > growth / 2):
        raise InputError(
            f"{OBSTACLE_KEYS[sign]} is not finite inside the domain: it grows without bound at "
            f"{domain.show(point)}. Cap it with {'min' if sign > 0 else 'max'}(...)."
        )


def _require_no_pole(force: Function, domain: Domain, x: Tensor) -> None:
    """Milder singularities than 1/distance, and any on the boundary, are let through."""
    point, top, near, far = _around(lambda y: force(y).abs(), domain, x)
    if (
        top > 2 * near.median()
        and near.median() > 50 * far.median() > 0
        and domain.distance(point[None]) > 1e-3 * domain.length
    ):
        raise InputError(
            "force is not finite inside the domain: it grows without bound at "
            f"{domain.show(point)}. "
            "Spread the load, or cap it with clip(...)."
        )


def _require_room_on_boundary(
    problem: Problem, sign: int, edge: Tensor, slack: float, stream: Stream
) -> None:
    domain, obstacle = problem.domain, problem.obstacles[sign]

    def excess(y: Tensor) -> Tensor:
        difference = values_of(obstacle, y) - values_of(problem.boundary, y)
        return (sign * difference).nan_to_num(-torch.inf, torch.inf, -torch.inf)

    for scale in (0.3, 0.1, 0.1, 0.03, 0.01, 0.003):
        best = edge[excess(edge).topk(16).indices]
        moved = best.repeat(16, 1) + scale * domain.length * stream.normal(256, domain.d)
        edge = torch.cat([best, domain.onto_boundary(moved)])
    worst, index = excess(edge).max(0)
    if worst > slack:
        side, remedy = ("above", "Lower") if sign > 0 else ("below", "Raise")
        raise InputError(
            f"{OBSTACLE_KEYS[sign]} is {side} the boundary data by {float(worst):.3g} at "
            f"{domain.show(edge[index])}, so no function meets both. {remedy} it there, or change "
            "boundary."
        )
