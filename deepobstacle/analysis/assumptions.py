"""Checks, on a finished answer, what the bound takes for granted. docs/bound.md lists it."""

from collections.abc import Iterator

import torch
from torch import Tensor

from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.continuity import (
    crosses_part_obstacle,
    flux_jumps,
    jumps_somewhere,
    misses_initial_values,
)
from deepobstacle.analysis.pockets import hides_pocket
from deepobstacle.analysis.terms import constants_of
from deepobstacle.method.survey.spots import are_met
from deepobstacle.problem.probes import Function, values_of, with_gradient
from deepobstacle.problem.problem import LEVEL_KEY, OBSTACLE_KEYS
from deepobstacle.problem.seams import Rays
from deepobstacle.problem.streams import Stream

_WIDTHS = [10.0**-k for k in range(9, 2, -1)]  # of C: layers that the points cannot resolve
_STEEP = 100  # times U/C, the solution's usual slope
_ROOT_ZONE = 10  # widths around a junction of values and a flux, where u rightly has a root
_REACH = 3  # times U: how far u is from the boundary data, at most
_NOT_IN_U = ("force", "velocity", "reaction", "flux", "transfer")
_SUSPECTS = 24  # of each function and width, the places at which u itself is looked at


def why_void(answer: Answer) -> str | None:
    """The assumption of the bound that fails, if one does."""
    if not answer.has_flux:
        return "this loss trains no flux"
    return (
        answer.problem.domain.doubt
        or constants_of(answer).doubt
        or _misses_boundary_data(answer)
        or _inherits_jump(answer)
        or _hides_layer(answer)
        or hides_pocket(answer)
        or misses_initial_values(answer)
        or crosses_part_obstacle(answer)
        or jumps_somewhere(answer)
        or flux_jumps(answer)
    )


def _u(answer: Answer, x: Tensor) -> Tensor:
    return answer.at(x)["u"] if len(x) else x[:, 0]


def _misses_boundary_data(answer: Answer) -> str | None:
    """u is looked at where δ, the extended data or an obstacle are furthest from what it needs."""
    problem, smooth, unit = answer.problem, answer.ansatz.problem, answer.survey.unit
    if not problem.domain.pinned:
        return None
    shore, depth = problem.shore, problem.domain.tolerance / 100
    data, x = values_of(problem.boundary, shore.points), shore.at(depth)
    lift = values_of(smooth.boundary, x)
    faults = [values_of(smooth.domain.surrogate, x), (lift - data).abs()]
    faults += [sign * (values_of(g, x) - data) for sign, g in smooth.obstacles.items()]
    worst = [fault.nan_to_num(0.0).topk(_SUSPECTS).indices for fault in faults]
    rows = torch.cat([torch.arange(64), *worst]).unique()
    shore, data = shore[rows], data[rows]
    # Just inside, u may already have moved: like a root of the distance, at a slit's tip.
    for x, share in ((shore.points, 1e-5), (shore.at(depth), 1e-3)):
        miss = ((_u(answer, x) - data).abs() - 1e-9 * data.abs()).nan_to_num(0.0)
        if miss.max() > share * unit:
            return (
                f"u misses the boundary data by {float(miss.max()):.3g} at "
                f"{answer.problem.domain.show(shore.points[miss.argmax()])}"
            )
    return None


def _inherits_jump(answer: Answer) -> str | None:
    before, after = answer.survey.jumps
    if not len(before):
        return None

    def steps(obstacles: dict[int, Function]) -> Tensor:
        each = [(values_of(g, before) - values_of(g, after)).abs() for g in obstacles.values()]
        return torch.stack(each).amax(0)

    least = 1e-3 * steps(answer.problem.obstacles) + 1e-7 * answer.survey.unit
    rows = steps(answer.ansatz.problem.obstacles) > least  # those that no ramp has closed,
    rows[:: 1 + len(rows) // 64] = True  # and a few of the others
    inherited = (_u(answer, before[rows]) - _u(answer, after[rows])).abs() > least[rows]
    if inherited.any():
        place = answer.problem.domain.show(before[rows][inherited][0])
        return f"u inherits a jump of the obstacle at {place}, so it is not in H¹"
    return None


def _hides_layer(answer: Answer) -> str | None:
    """Whether u takes, from what it is built on, a jump or a layer too thin for the points."""
    problem, smooth, survey = answer.problem, answer.ansatz.problem, answer.survey
    domain, stream = problem.domain, Stream(0, "layers")
    parts = smooth.data | {LEVEL_KEY: lambda x: survey.unit * smooth.domain.surrogate(x)}
    for key, function in [*parts.items(), *_blades(answer)]:
        if key not in problem.seams or key.rpartition(".")[2] in _NOT_IN_U:
            continue
        seams = problem.seams[key]
        extremes = Rays(seams.extremes, stream.directions(*seams.extremes.shape))
        rays = Rays.join([_without_dents(answer, key, seams.inner), extremes, problem.shore[:64]])
        rays = rays[stream.uniform(len(rays.points)).argsort()[:768]]
        rays = Rays.join([rays, Rays(rays.points, -rays.directions)])
        junctions = domain.to_junctions(rays.points)
        for share in _WIDTHS:
            width = share * domain.friedrichs
            least = survey.unit * max(_STEEP * share, 1e-5)
            sudden = _suddenness(answer, function, rays, width, least)
            sizes = torch.full_like(sudden, 3 * width)
            rows = (sudden > least) & ~are_met(rays.points, sizes, [*survey.peaks, *survey.spots])
            rows &= junctions > _ROOT_ZONE * width
            suspects = rays[rows][:_SUSPECTS]
            found = _suddenness(answer, lambda x: _u(answer, x), suspects, width, least) > least
            if found.any():
                place = answer.problem.domain.show(suspects.points[found][0])
                if share == _WIDTHS[0]:
                    return f"u inherits a jump or a cusp of {key} at {place}, so it is not in H¹"
                return (
                    f"u follows {key} through a layer at {place} that is thinner than "
                    f"{width:.1g}, which the points cannot resolve"
                )
    return None


def _blades(answer: Answer) -> Iterator[tuple[str, Function]]:
    """Steep obstacles, cut off where they are far from u. Only so does one with straight flanks
    show as a layer."""
    problem, smooth, unit = answer.problem, answer.ansatz.problem, answer.survey.unit

    def cut(obstacle: Function, sign: int) -> Function:
        return lambda x: (sign * obstacle(x)).maximum(sign * smooth.boundary(x) - _REACH * unit)

    signs = {key: 1 for key in smooth.data if key.endswith(".obstacle")}
    for key, sign in (signs | {OBSTACLE_KEYS[sign]: sign for sign in smooth.obstacles}).items():
        x, obstacle = problem.probes(key), smooth.data[key]
        slopes = with_gradient(obstacle, x)[1].norm(dim=1) if len(x) else x
        if (slopes * problem.domain.friedrichs > _STEEP * unit).any():
            yield key, cut(obstacle, sign)


def _without_dents(answer: Answer, key: str, rays: Rays) -> Rays:
    """An obstacle that gives way on a line alone changes neither the solution nor u in H¹."""
    for sign, obstacle in answer.problem.obstacles.items():
        if OBSTACLE_KEYS[sign] == key:
            step = _WIDTHS[0] * answer.problem.domain.friedrichs
            on, ahead, behind = (sign * values_of(obstacle, rays.at(k * step)) for k in (0, 1, -1))
            return rays[~(ahead.minimum(behind) - on > (ahead - behind).abs())]
    return rays


def _suddenness(
    answer: Answer, function: Function, rays: Rays, width: float, least: float
) -> Tensor:
    """How much more a function changes over the first `width` of each ray than the next explains.

    A root's first step is 2.4 times its second. At a point that does no harm, so it counts only
    if it also shows further along the seam.
    """

    def steps(x: Tensor, directions: Tensor) -> Tensor:
        line = torch.cat([x + k * width * directions for k in range(3)])
        values = values_of(function, line).view(3, -1)
        usable = answer.problem.domain.inside(line).view(3, -1)[1:].all(0)
        changes = (values.diff(dim=0).abs() - 1e-13 * values[0].abs()).relu()
        return (changes * usable).nan_to_num(0.0, 0.0)

    x, directions = rays.points, rays.directions
    if not len(x):
        return x[:, 0]
    first, second = steps(x, directions)
    sudden, root = first - 4 * second, first - 2.2 * second
    rows = (root > least) & (sudden <= least)
    if rows.any():
        x, directions = x[rows], directions[rows]
        aside = Stream(0, "aside").directions(1, x.shape[1])
        aside = aside - (aside * directions).sum(1, keepdim=True) * directions
        first, second = steps(x + 100 * width * aside, directions)
        sudden[rows] = root[rows].minimum(first - 2.2 * second)
    return sudden
