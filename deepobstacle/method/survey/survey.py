"""Looks at a problem's data once, for the scales and places that the method is built on."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.survey import ramps, released_ramps
from deepobstacle.method.survey.coercivity import Coercivity, find_coercivity
from deepobstacle.method.survey.lift import Lift, choose_lift, jumps_inside
from deepobstacle.method.survey.peaks import Peak, find_peaks, with_axes
from deepobstacle.method.survey.scales import general_background, relaxation, time_to_act
from deepobstacle.method.survey.spots import Spot, find_spots
from deepobstacle.method.survey.start import started
from deepobstacle.method.survey.timing import Timing, find_timing
from deepobstacle.problem.checks import scouting_points
from deepobstacle.problem.probes import Function, constant_of, values_of
from deepobstacle.problem.problem import OBSTACLE_KEYS, Problem
from deepobstacle.problem.streams import Stream

_MOST_PEAKS = 8


@dataclass
class Survey:
    """Saved with a run, since the weights mean something only together with it."""

    lift: Lift
    peaks: list[Peak]
    background: float  # the size of u − lift away from the peaks
    jumps: Tensor  # [2, n, d]: all but equal points on the two sides of an obstacle's jumps
    frequency: float = 0.0  # of the data's oscillation, in radians for each `length` of the domain
    ramp_slope: float = 0.0  # steeper than the solution at those jumps; 0 if there are no ramps
    domain: dict[str, Any] = field(default_factory=dict)  # what a search found about its shape
    spots: list[Spot] = field(default_factory=list)  # small regions that are not peaks
    edition: int = 2  # 1 for runs of the first release, which keep its domains and ramps
    coercivity: Coercivity | None = None  # None for the Laplacian with boundary values
    timing: Timing | None = None

    @property
    def unit(self) -> float:
        """U, the size of u − lift."""
        return max([self.background, *(peak.height for peak in self.peaks)])

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def restore(state: dict[str, Any]) -> "Survey":
        peaks = [Peak(**peak) for peak in state["peaks"]]
        parts: dict[str, Any] = {"lift": Lift(**state["lift"]), "peaks": peaks}
        parts["spots"] = [Spot(**spot) for spot in state.get("spots", [])]
        parts["edition"] = state.get("edition", 1)
        if state.get("coercivity"):
            parts["coercivity"] = Coercivity(**state["coercivity"])
        if state.get("timing"):
            parts["timing"] = Timing.restore(state["timing"])
        return Survey(**state | parts)


def survey(problem: Problem, frame: Tensor | None = None) -> Survey:
    """`frame` has the directions along which the coordinates were stretched, as rows."""
    domain, stream = problem.domain, Stream(0, "survey")
    scouts = scouting_points(domain, stream)
    lift = choose_lift(problem, scouts, stream)
    boundary = lift.function(problem.boundary, domain)
    x = domain.interior_points(4096, stream)
    load = float(values_of(problem.force, x).abs().mean())
    on_boundary = values_of(boundary, x[:512])
    background = domain.friedrichs**2 * load + float(on_boundary.std())
    written = values_of(problem.boundary, x[:512]).abs().nan_to_num(0.0, 0.0).median()
    if lift.kind == "blend" and on_boundary.std() <= 1e-12 * written:  # a blend of rounding errors
        background = domain.friedrichs**2 * load
    if background <= 1e-12 * float(on_boundary.abs().max()):
        background = 0.0
    if problem.extras:
        background = general_background(problem, boundary, x, stream)
    peaks = _load_peaks(problem, scouts, load, stream)
    clearance = 0.0
    for sign, obstacle in problem.obstacles.items():
        height = _height(sign, obstacle, boundary)
        size = float(values_of(height, x[:512]).abs().median())
        least = 1e-9 * (size + float(on_boundary.abs().max()))
        hints = problem.seams[OBSTACLE_KEYS[sign]].pockets.points
        bumps = find_peaks(height, domain, scouts, hints, least, _MOST_PEAKS, stream)
        if frame is not None and problem.duration is None and domain.d >= 3:
            bumps = with_axes(bumps, height, domain, frame)
        peaks += [replace(peak, sign=sign) for peak in bumps]
        clearance = max(clearance, size)
    peaks = sorted(peaks, key=lambda peak: -peak.height)[:_MOST_PEAKS]
    if problem.sides is not None or problem.duration is not None:  # u need not decay from peaks
        background = max([background, *(peak.height for peak in peaks)])
    if not peaks and not background:
        # Boundary data on a small cap moves u, though no random point may show it.
        on_shore = values_of(problem.boundary, problem.shore.points)
        varies = float(on_shore.max() - on_shore.min())
        background = varies if varies > 1e-12 * float(written + on_shore.abs().max()) else 0.0
    if not peaks and not background:
        background = clearance or 1.0
    jumps, slope = _jumps(problem, scouts, peaks, stream), 0.0
    if jumps.shape[1] and domain.d in ramps.NODES:
        slopes = [peak.top / min(peak.radius, domain.friedrichs) for peak in peaks]
        slope = 3 * max([background / domain.friedrichs, *slopes])
    spots = find_spots(problem, peaks)
    found = Survey(
        lift, peaks, background, jumps, _frequency(problem, x), slope, domain.state(), spots
    )
    found.coercivity = find_coercivity(problem)
    if problem.duration is not None:
        found.timing = find_timing(problem, boundary, relaxation(problem, x), stream)
        found.peaks, found.spots = [], [*spots, *(Spot(p.center, p.radius) for p in peaks)]
    return found


def smoothed(problem: Problem, survey: Survey) -> Problem:
    """The problem as an ansatz needs it: boundary data that extend inwards, and no jumps."""
    first = survey.edition == 1
    domain = problem.domain.released() if first else problem.domain.restored(survey.domain)
    boundary = survey.lift.function(problem.boundary, domain)
    problem = replace(problem, domain=domain, boundary=boundary)
    if survey.timing is not None:
        problem = started(problem, survey.timing)
    if not survey.ramp_slope:
        return problem
    obstacles = {
        sign: released_ramps.with_ramps(obstacle, sign, survey.ramp_slope, boundary, domain)
        if first
        else ramps.with_ramps(problem, sign, survey.ramp_slope, survey.jumps)
        for sign, obstacle in problem.obstacles.items()
    }
    return replace(problem, lower=obstacles.get(1), upper=obstacles.get(-1))


def _height(sign: int, obstacle: Function, boundary: Function) -> Function:
    return lambda x: sign * (obstacle(x) - boundary(x))


def _load_peaks(problem: Problem, scouts: Tensor, mean_load: float, stream: Stream) -> list[Peak]:
    """Loads far above the mean, with the heights of the potentials that they raise."""
    if constant_of(problem.force) is not None:
        return []
    peaks, hints = [], problem.seams["force"].pockets.points
    for sign in (1, -1):
        load = _height(sign, problem.force, lambda x: torch.zeros_like(x[:, 0]))
        for peak in find_peaks(load, problem.domain, scouts, hints, 10 * mean_load, 4, stream):
            factor = 2 * peak.radius**2 / max(problem.domain.d - 2, 1)
            factor = min(factor, time_to_act(problem, peak.center))
            peaks.append(
                Peak(peak.center, peak.radius, factor * peak.height, factor * peak.top, sign)
            )
    return peaks


def _frequency(problem: Problem, x: Tensor) -> float:
    """From how often the data crosses its mean along chords: a narrow bump counts little."""
    domain = problem.domain
    if problem.space.d > LOW_DIMENSION:
        return 0.0
    starts, ends = x[:64, None], x[64:128, None].clone()
    ends[..., problem.space.d :] = starts[..., problem.space.d :]  # at one time
    chords = starts.lerp(ends, torch.linspace(0, 1, 256, dtype=x.dtype)[:, None]).flatten(0, 1)
    crossings = 0
    data = [problem.force, *problem.obstacles.values(), *problem.operator.data.values()]
    if (initial := problem.initial) is not None:
        data.append(lambda y: initial(y[:, :-1]))
    for function in data:
        values = (
            values_of(function, chords).masked_fill(~domain.inside(chords), torch.nan).view(64, -1)
        )
        crossings = max(
            crossings, int(((values - values.nanmean()).sign().diff().abs() == 2).sum())
        )
    return math.pi * crossings * domain.length / float((ends - starts).norm(dim=2).sum())


def _jumps(problem: Problem, scouts: Tensor, peaks: list[Peak], stream: Stream) -> Tensor:
    domain = problem.domain
    starts = torch.cat(
        [scouts[stream.indices(1024, len(scouts))], *(p.center.expand(32, -1) for p in peaks)]
    )
    ends = scouts[stream.indices(len(starts), len(scouts))]
    found, step = [(starts[:0], ends[:0])], domain.tolerance * 10
    for sign, obstacle in problem.obstacles.items():
        seams = problem.seams[OBSTACLE_KEYS[sign]].inner
        found.append(jumps_inside(obstacle, domain, starts, ends))
        # Short segments have little to compare with, so rounding must be told from a jump.
        before, after = jumps_inside(obstacle, domain, seams.at(-0.9 * step), seams.at(step))
        heights = values_of(obstacle, torch.cat([before, starts])).abs().nan_to_num(0.0, 0.0)
        real = (
            values_of(obstacle, before) - values_of(obstacle, after)
        ).abs() > 1e-6 * heights.max()
        found.append((before[real], after[real]))
    return torch.cat([torch.stack(pair) for pair in found], 1)
