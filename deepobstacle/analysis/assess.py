"""Measures an answer on points that training never saw."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import torch
from torch import Tensor

from deepobstacle.analysis import bound
from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.assumptions import why_void
from deepobstacle.analysis.bound import majorant
from deepobstacle.analysis.integrands import Integrands, in_user_units, integrands
from deepobstacle.analysis.terms import constants_of, sizes_from
from deepobstacle.method.ansatz.batch import map_tensors
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.sampling.caps import Caps
from deepobstacle.method.sampling.sampler import Points, Sampler
from deepobstacle.method.settings import SamplerSettings
from deepobstacle.problem.parts.sides import Sides
from deepobstacle.problem.streams import Stream

Report = dict[str, Any]
"""An assessment as it is printed and stored: flat, and open to the run's own keys."""

_SETS = 32
_MOST_WINDOWS = 8  # of time, each of which gets as many points as a steady problem
_NORMS = ("l2", "h1")  # by the number of derivatives
_CPU = torch.device("cpu")


@dataclass
class Figure:
    """An error, absolute or relative, in one norm."""

    value: float | None = None
    stderr: float | None = None
    bound: float | None = None


@dataclass
class Measure:
    """All that is known in one norm."""

    norm: float
    absolute: Figure
    relative: Figure


def assess(answer: Answer, points: int, confidence: float, seed: int, *label: int) -> Report:
    """Errors with standard errors, and the bound. What cannot be known is None."""
    windows = windows_of(answer)
    first = windows * min(points // 8, 4096)
    sampler, choices = pilot(answer, first, Stream(seed, "pilot", *label))
    stream, rows = Stream(seed, "evaluation", *label), []
    for _ in range(_SETS):
        drawn = sampler.draw(1, windows * points // _SETS, stream)
        rows.append(totals(integrands(answer, drawn, stream=stream, choices=choices)))
    samples: Integrands = map_tensors(lambda *sums: torch.stack(sums), *rows)
    measures = [_measure(answer, samples, derivatives) for derivatives in (0, 1)]
    reason, main_term = why_void(answer), None
    if reason is None:
        limits = confident(samples, confidence)
        for derivatives, size in enumerate(error_bounds(answer, limits)):
            measures[derivatives].absolute.bound = in_user_units(answer, size, derivatives)
            norm = float(limits.size[derivatives].sqrt())
            measures[derivatives].relative.bound = bound.relative(size, norm)
        assert limits.own is not None
        faults = limits.own.faults
        main_term = max(faults, key=lambda name: float(faults[name]))
        if not majorant(limits.own).isfinite():
            reason = "the residual is not finite at some point"
        elif not math.isfinite(size):
            reason = "only the contact holds u, and the residual is too large to show that it does"
    return _flat(measures) | {
        "bound_confidence": confidence if reason is None else None,
        "bound_reason": reason,
        "bound_constant": None if reason else _constant_kind(answer),
        "bound_main_term": main_term,
        "grid": answer.grid_role,
        "grid_nodes": answer.correction.lattice.size if answer.correction else 0,
    }


def windows_of(answer: Answer) -> int:
    """How many times the usual points the answer needs."""
    return min(answer.survey.timing.windows, _MOST_WINDOWS) if answer.survey.timing else 1


def _constant_kind(answer: Answer) -> str:
    return "estimated" if constants_of(answer).estimated else "proved"


def _flat(measures: list[Measure]) -> Report:
    report = {}
    for name, measure in zip(_NORMS, measures, strict=True):
        report[f"{name}_norm"] = measure.norm
        for kind, figure in (("", measure.absolute), ("relative_", measure.relative)):
            for part, value in asdict(figure).items():
                report[f"{kind}{name}_error_{part}".removesuffix("_value")] = value
    return {key: v if v is not None and math.isfinite(v) else None for key, v in report.items()}


def totals(values: Integrands) -> Integrands:
    return map_tensors(lambda value: value.sum(-1), values)


def chosen(values: Integrands, choices: tuple[int, int]) -> Integrands:
    """With one choice of λ and of the weight for each of the two bounds."""
    own = map_tensors(lambda term: term[choices[0]], values.own)
    rival = map_tensors(lambda term: term[choices[1]], values.rival)
    return values._replace(own=own, rival=rival)


def best_choices(sums: Integrands) -> tuple[int, int]:
    own, rival = (0 if t is None else int(majorant(t).argmin()) for t in (sums.own, sums.rival))
    return own, rival


class _Unseen(Sampler):
    """Its points on the flux parts are none that training has used."""

    def on_sides(self, sides: Sides, n: int, stream: Stream, fresh: bool = True) -> Points:
        return super().on_sides(sides, n, stream, fresh)


def sampler_for(answer: Answer) -> Sampler:
    """As in training, and with points for what is too small for that."""
    domain, spots = answer.problem.domain, answer.survey.spots
    sampler = _Unseen(domain, answer.survey, SamplerSettings(), _CPU, answer.problem.sides)
    if answer.correction is not None:
        from deepobstacle.method.grid.cells import Cells  # scipy's splines are slow to import

        sampler.add(Cells(answer.problem, answer.correction))
    elif spots and answer.problem.space.d > LOW_DIMENSION:
        sampler.add(Caps(domain, [spot.center for spot in spots], [spot.radius for spot in spots]))
    return sampler


def pilot(answer: Answer, n: int, stream: Stream) -> tuple[Sampler, tuple[int, int]]:
    """Finds the residual and chooses λ on other points, so that neither biases the estimate."""
    sampler, choices = sampler_for(answer), (0, 0)
    for _ in range(3 if answer.has_flux else 0):
        points = sampler.draw(1, n, stream)
        values = integrands(answer, points, stream=stream)
        choices = best_choices(totals(values))
        values = chosen(values, choices)
        faults = [fault for t in (values.own, values.rival) if t for fault in t.faults.values()]
        sampler.adapt(points, torch.stack(faults).sum(0), 0.5)
    return sampler, choices


def confident(samples: Integrands, confidence: float) -> Integrands:
    """From independent estimates: limits that all hold together, each on its unfavourable side."""
    above = samples.own, samples.rival, samples.apart
    parts = [part for group in (samples.size, *above) for part in group or () if part is not None]
    count = sum(bool(part.any()) for part in parts)
    risk = (1 - confidence) / max(count, 1)
    size = map_tensors(lambda estimates: bound.limit(estimates, -1, risk), samples.size)
    own, rival, apart = map_tensors(lambda estimates: bound.limit(estimates, 1, risk), list(above))
    return Integrands(size, None, None, own, rival, apart)


def error_bounds(answer: Answer, sums: Integrands) -> tuple[float, float]:
    """On ‖u − u₀‖ and ‖∇(u − u₀)‖: directly, or by way of ũ if that is less."""
    assert sums.own is not None
    l2, h1 = sizes_from(answer, sums.own)
    if sums.rival is not None and sums.apart is not None:
        beyond = sizes_from(answer, sums.rival)
        h1 = torch.minimum(h1, sums.apart.h1.sqrt() + beyond.h1)
        l2 = torch.minimum(l2, sums.apart.l2.sqrt() + beyond.l2)
    return float(l2), float(h1)


def _measure(answer: Answer, samples: Integrands, derivatives: int) -> Measure:
    """Standard errors are to first order, over the independent sets."""

    def norm(squares: Tensor) -> float:
        return in_user_units(answer, float(squares.mean().sqrt()), derivatives)

    measure = Measure(norm(samples.size[derivatives]), Figure(), Figure())
    if samples.error is not None and samples.exact is not None:
        error, exact = samples.error[derivatives], samples.exact[derivatives]
        ratio = float((error.mean() / exact.mean()).sqrt())
        noise, factor = error / error.mean().clamp_min(1e-300), 1 / (2 * math.sqrt(len(error)))
        measure.absolute = Figure(norm(error), norm(error) * factor * float(noise.std()))
        scatter = float((noise - exact / exact.mean()).std())
        measure.relative = Figure(ratio, ratio * factor * scatter)
    return measure


def uniform_error(answer: Answer, n: int, seed: int) -> float:
    """The L² error from uniform points, as the paper measures it. In high d they miss the peak."""
    settings = SamplerSettings(mixture=False, adaptive=False)
    points = Sampler(answer.problem.domain, answer.survey, settings, _CPU).draw(
        1, n, Stream(seed, "uniform")
    )
    error = integrands(answer, points, flux=False).error
    assert error is not None
    return in_user_units(answer, float(error.l2.sum().sqrt()), 0)


class Monitor:
    """Quick estimates for the curves, always on the same points and with no margin added."""

    def __init__(self, answer: Answer, n: int, seed: int):
        self._answer = answer
        problem = answer.problem
        sampler = Sampler(problem.domain, answer.survey, SamplerSettings(), _CPU, problem.sides)
        self._points = sampler.draw(1, n, Stream(seed, "monitor"))

    def measure(self) -> dict[str, float]:
        answer, row = self._answer, {}
        sums = totals(integrands(answer, self._points))
        if sums.error is not None and sums.exact is not None:
            for derivatives, norm in enumerate(_NORMS):
                error = sums.error[derivatives].sqrt()
                row[f"{norm}_error"] = in_user_units(answer, float(error), derivatives)
                row[f"relative_{norm}_error"] = float(error / sums.exact[derivatives].sqrt())
        if sums.own is not None:
            size = float(sizes_from(answer, sums.own).h1.min())
            row["h1_majorant"] = in_user_units(answer, size, 1)
            share = bound.relative(size, float(sums.size.h1.sqrt()))
            row["relative_h1_majorant"] = math.inf if share is None else share
        return row
