"""The scales and places of a problem in time."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from deepobstacle.method.survey.peaks import Peak, find_peaks
from deepobstacle.method.survey.rounding import Rounded
from deepobstacle.problem.checks import scouting_points
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.probes import Function, constant_of, values_of, with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.seams import find_seams
from deepobstacle.problem.streams import Stream

MOST_WINDOWS = 64
_WINDOW_PATH = 7.0  # how far one network follows the data: about one period of a wave
_INSTANTS = 1024  # at which that way is measured
_FAINT = 3e-3  # of the data's size: a smaller swing is not worth further windows
_MOST_PEAKS = 4
_MOST_BREAKS = 256
_YOUNG = 0.3  # of the length that diffusion covers until the solution has settled
_HAIR = 1e-4  # of the way from the boundary to a point inside
_NARROW = 0.5  # of C: wider initial values need no features


@dataclass
class Timing:
    """Times are the working problem's."""

    windows: int  # one network each
    settling: float  # how long the solution takes to become free of its start
    fading: float  # the rate at which the initial values die away
    slope: float  # of δ on the boundary
    breaks: Tensor  # times at which the data changes abruptly
    peaks: list[Peak]  # that stay in place, in space

    @staticmethod
    def restore(state: dict[str, Any]) -> "Timing":
        parts: dict[str, Any] = {"peaks": [Peak(**peak) for peak in state["peaks"]]}
        return Timing(**state | parts)


def find_timing(problem: Problem, lift: Function, relaxation: float, stream: Stream) -> Timing:
    """`relaxation` is the usual size of the operator without its time derivative."""
    assert problem.duration is not None
    space, operator = problem.space, problem.operator
    x = space.interior_points(2048, stream)
    start = partial(departure, problem, lift)
    windows = min(max(1, math.ceil(_path(problem, lift, x[:64]) / _WINDOW_PATH)), MOST_WINDOWS)
    slope = _slope(space, x[:256], stream) if space.pinned else 1.0
    settling = min(problem.duration / windows, operator.capacity / relaxation)
    fading = _fading(problem, lift, x, relaxation, settling)
    peaks = _still_peaks(problem, lift, start, x, stream)
    return Timing(windows, settling, fading, slope, find_breaks(problem, problem.duration), peaks)


def departure(problem: Problem, lift: Function, x: Tensor) -> Tensor:
    """Of the initial values from the boundary data inside, at points of space."""
    assert problem.initial is not None
    return problem.initial(x) - lift(at_time(x, 0.0))


def _slope(space: Domain, x: Tensor, stream: Stream) -> float:
    """From the boundary of a hole, the way to a point inside may lead out first."""
    edge = space.boundary_points(len(x), stream)
    near = torch.cat([edge.lerp(x, _HAIR), edge.lerp(x, -_HAIR)])
    slopes = with_gradient(space.surrogate, near)[1].norm(dim=1)
    slopes = slopes[space.inside(near) & (slopes > 0) & slopes.isfinite()]
    return float(slopes.median()) if len(slopes) else space.steepness / space.length


def _fading(problem: Problem, lift: Function, x: Tensor, relaxation: float, time: float) -> float:
    """By Rayleigh's quotient, fine detail dies away sooner. Kinks are dealt with otherwise."""
    assert problem.initial is not None
    rounded, capacity = Rounded(problem.initial, problem.space), problem.operator.capacity
    width = torch.full_like(x[:, 0], _YOUNG * (time / capacity) ** 0.5)
    values, slopes = with_gradient(lambda y: rounded(y, width) - lift(at_time(y, 0.0)), x)
    detail = float(slopes.square().sum() / values.square().sum().clamp_min(1e-300))
    return (relaxation + max(0.0, detail - 1 / problem.space.friedrichs**2)) / capacity


def _path(problem: Problem, lift: Function, x: Tensor) -> float:
    """The longest way that any of the data goes in time, in units of its own swing."""
    times = torch.linspace(0, problem.duration or 0, _INSTANTS, dtype=x.dtype)
    data = [problem.force, lift, *problem.obstacles.values(), *problem.operator.data.values()]
    tracks = [(function, x) for function in data if constant_of(function) is None]
    if (sides := problem.sides) is not None:
        on, normal, _ = sides.draw(len(x), Stream(0, "path"))
        tracks += [(partial(_condition, problem, normal, k), on) for k in range(3)]
    longest = 0.0
    for function, points in tracks:
        rows = torch.cat([points.repeat(_INSTANTS, 1), times.repeat_interleave(len(x))[:, None]], 1)
        values = values_of(function, rows).nan_to_num(0.0, 0.0, 0.0).view(_INSTANTS, -1)
        swings, steps = values - values.mean(0), values.diff(dim=0)
        if swings.abs().mean() > _FAINT * values.abs().mean():
            # A pulse goes a long way in the mean, and a moving jump in the mean square.
            ways = (_size(steps, p).sum() / _size(swings.flatten(), p) for p in (1, 2))
            longest = max(longest, float(min(ways)))
    return longest


def _size(values: Tensor, power: int) -> Tensor:
    return values.abs().pow(power).mean(-1) ** (1 / power)


def _condition(problem: Problem, normal: Tensor, index: int, x: Tensor) -> Tensor:
    assert problem.sides is not None
    return problem.sides.conditions(x, normal.repeat(len(x) // len(normal), 1))[index]


def find_breaks(problem: Problem, duration: float) -> Tensor:
    """Of the seams that lie across the time axis."""
    rays = [seams.inner for seams in problem.seams.values()]
    times = torch.cat([ray.points[ray.directions[:, -1].abs() > 0.999, -1] for ray in rays])
    shares = (times / duration).round(decimals=9).unique()[:_MOST_BREAKS]
    return shares[(shares > 0) & (shares < 1)] * duration


def _still_peaks(
    problem: Problem, lift: Function, start: Function, x: Tensor, stream: Stream
) -> list[Peak]:
    """Of obstacles that do not move, and narrow ones of the initial values."""
    space, end = problem.space, problem.duration or 0.0
    scouts, peaks = scouting_points(space, stream), []

    def search(sign: int, function: Function, source: Function | None) -> list[Peak]:
        hints = x[:0] if source is None else find_seams(source, space).pockets.points
        least = 1e-6 * float(values_of(function, x).abs().max())
        found = find_peaks(lambda y: sign * function(y), space, scouts, hints, least, 2, stream)
        return [replace(peak, sign=sign) for peak in found]

    for sign, obstacle in problem.obstacles.items():
        first, later = (values_of(obstacle, at_time(x, t * end)) for t in (0.0, 0.618))
        if constant_of(obstacle) is None and torch.equal(first, later):
            peaks += search(sign, partial(_height, obstacle, lift), None)
    for sign in (1, -1) if constant_of(problem.initial or start) is None else ():
        found = search(sign, start, problem.initial)
        peaks += [peak for peak in found if peak.radius < _NARROW * space.friedrichs]
    return sorted(peaks, key=lambda peak: -peak.height)[:_MOST_PEAKS]


def _height(obstacle: Function, lift: Function, x: Tensor) -> Tensor:
    return obstacle(at_time(x, 0.0)) - lift(at_time(x, 0.0))
