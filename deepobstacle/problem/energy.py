"""Refuses data that leaves no admissible function of finite energy, or that H¹ cannot feel."""

import math

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.domains import Cylinder
from deepobstacle.problem.probes import find_jumps, values_of
from deepobstacle.problem.problem import LEVEL_KEY, OBSTACLE_KEYS, RANDOM_SHORE, Problem
from deepobstacle.problem.streams import Stream


def require_sloping_level(problem: Problem, x: Tensor, edge: Tensor) -> None:
    """An implicit domain's δ must vanish on the whole boundary, and have no jump inside."""
    domain, seams = problem.domain, problem.seams[LEVEL_KEY].inner
    edge = torch.cat([edge, problem.shore.points])
    if problem.sides is not None:
        whole, duration = problem.whole, problem.duration
        domain = whole if duration is None else Cylinder(whole, duration)
        edge = domain.boundary_points(len(edge), Stream(0, "whole"))
    before, _ = find_jumps(domain.surrogate, x[:256], edge[:256])
    on, ahead, behind = (
        values_of(domain.surrogate, seams.at(side * domain.tolerance / 100)) for side in (0, 1, -1)
    )
    # A single point at which the level is undefined, as sin(r)/r is, bounds nothing.
    on = torch.where(values_of(problem.data[LEVEL_KEY], seams.points).isnan(), ahead, on)
    torn = torch.maximum((on - ahead).abs(), (on - behind).abs()) > 1e-2
    cliffs = edge[values_of(domain.surrogate, edge) > 1e-6]
    faults = torch.cat([cliffs, before[domain.inside(before)], seams.points[torn]])
    if len(faults):
        raise InputError(
            f"domain.inside jumps or is undefined at {domain.show(faults[0])}. It must fall "
            "continuously to zero at the boundary, as 1 - r^2 does; comparisons joined by and, or "
            "and not are understood too."
        )


def require_width(problem: Problem, sign: int, x: Tensor, slack: float) -> None:
    """An obstacle must not stand out on a line or at a point alone, where u might reach it."""
    domain, key, obstacle = problem.domain, OBSTACLE_KEYS[sign], problem.obstacles[sign]
    seams = problem.seams[key].inner
    # Newton's method may end a rounding error away from 0.3, or from 0.
    digits = 12 - math.ceil(math.log10(domain.length + float(domain.center.abs().max())))
    points = torch.cat([seams.points, seams.points.round(decimals=digits) + 0.0])
    own, across = sign * values_of(obstacle, points), seams.directions.repeat(2, 1)
    # The maximum principle, with a paraboloid for the load, bounds u from the obstacle's side.
    load = (-sign * values_of(problem.force, x)).relu().max()
    least = (sign * values_of(problem.boundary, problem.shore.points)).min()
    least = least - load * domain.reach(domain.center) ** 2 / (2 * domain.d)
    if problem.sides is not None:  # a flux may move u anywhere
        least = torch.full_like(least, -torch.inf)
    rows = (own > least) & domain.inside(points) & (domain.distance(points) > domain.tolerance)
    for spoke in (across, -across, *Stream(0, "width").directions(32, domain.d)):
        if not rows.any():
            return
        near, far = (
            own - sign * values_of(obstacle, points + size * domain.tolerance * spoke)
            for size in (0.01, 1)
        )
        rows &= (near > slack) & (near > 0.9 * far)
    if rows.any():
        width = f"{domain.friedrichs / 50:.1g}"
        raise InputError(
            f"{key} acts only on a surface, a line or a point, at {domain.show(points[rows][0])}. "
            f"Give it a width: write abs(a - b) < {width} in place of a == b, or of two "
            "comparisons that leave no room between them."
        )


def require_room_near_boundary(problem: Problem, sign: int, slack: float) -> None:
    """By Hardy's inequality, u − b cannot grow from the boundary like √distance or faster."""
    domain, shore, key = problem.domain, problem.shore, OBSTACLE_KEYS[sign]
    data = values_of(problem.boundary, shore.points)
    near, far = (
        (sign * (values_of(problem.obstacles[sign], x) - data)).masked_fill(~domain.inside(x), 0)
        for x in (shore.at(domain.tolerance / 100), shore.at(domain.tolerance * 100))
    )
    usable = (near > 10 * slack) & domain.inside(shore.at(domain.tolerance * 100))
    side, cap = ("above", "min") if sign > 0 else ("below", "max")
    jumps, roots = usable & (near > far / 2), (usable & (near > 0.009 * far))[:RANDOM_SHORE]
    for corner in domain.corners:  # the nearest boundary point of a whole sector
        roots &= (shore.points[:RANDOM_SHORE] - corner.point).norm(dim=1) > domain.tolerance
    if jumps.any():
        fault, point = f"jumps {side}", shore.points[jumps][0]
    elif roots.double().mean() > 0.01:  # at single points, a root does no harm
        fault, point = (
            f"leaves, as steeply as a root, {side}",
            shore.points[:RANDOM_SHORE][roots][0],
        )
    else:
        return
    raise InputError(
        f"{key} {fault} the boundary data at the boundary, at {domain.show(point)}, so no function "
        "of finite energy meets both. Let it reach the boundary data with a finite slope, with "
        f"{cap}(...) and a multiple of the distance to the boundary; or change boundary to meet it."
    )
