"""The report on a stopping problem: its figures, its verdict, and how they are shown."""

import math
from collections.abc import Mapping
from typing import Any

import torch

from deepobstacle.analysis.measures import Measures, Summary
from deepobstacle.analysis.stopping.deltas import deltas, takes_slopes
from deepobstacle.analysis.stopping.doubts import doubt
from deepobstacle.analysis.stopping.interval import BETWEEN_DATES, Sizes, interval, sample
from deepobstacle.analysis.stopping.simulation import FINER, Simulation
from deepobstacle.method.stopping.model import StoppingModel
from deepobstacle.problem.streams import Stream

_GOOD, _ROUGH = 0.02, 0.1  # relative widths
_LEAST = Sizes(paths=1024, outer=256, pairs=16)  # with fewer, the central limit is too far off
_DELTA_SHARE = 8  # one pair of shifted paths for so many paths
_MONITOR_SHARE = 200  # of an assessment's points, for each measurement during the training
_MONITOR_STARTS = 256  # of nested simulations, at least
_SHOWN_DELTAS = 6
_REMEDY = "Take this run further with `deepobstacle refine RUN`, or train with experiment=auto."


def _sizes(points: int, steps: int, least: Sizes = _LEAST) -> Sizes:
    """The inner steps' noise and the outer paths' both fall as the points grow."""
    pairs = max(least.pairs, round(math.sqrt(points / steps) / 9))
    outer = max(least.outer, points // (3 * pairs * steps))
    return Sizes(max(least.paths, points // steps), outer, pairs, least.euler)


def _relative(width: float, value: float) -> float | None:
    return width / abs(value) if value else None if width else 0.0


@torch.no_grad()
def measure(model: StoppingModel, steps: int, points: int, stream: Stream) -> dict[str, float]:
    """The two bounds from few paths, without their margins."""
    simulation = Simulation(model, steps)
    count = simulation.schedule.steps
    least = Sizes(paths=32, outer=max(4, _MONITOR_STARTS // count), pairs=32, euler=False)
    sizes = _sizes(points // _MONITOR_SHARE, count, least)
    found = sample(simulation, sizes, stream)
    result = interval(simulation, found, confidence=0.5)
    share = _relative(result.gap, result.value)
    return {
        "value": result.value,
        "value_stderr": found.earned.error,
        "dual_value": result.value + result.gap,
        "relative_gap": math.inf if share is None else share,
        "expected_width": _expected_width(model, found.earned.error, result.gap, result.value),
    }


def _expected_width(model: StoppingModel, error: float, gap: float, value: float) -> float:
    """Roughly what a whole assessment would give: five standard errors, on many more paths."""
    more = _MONITOR_SHARE if model.option.leaps else _MONITOR_SHARE / FINER
    share = _relative(gap + 5 * error / math.sqrt(more), value)
    return math.inf if share is None else share


@torch.no_grad()
def assess(
    model: StoppingModel, steps: int, points: int, confidence: float, stream: Stream
) -> dict[str, Any]:
    simulation = Simulation(model, FINER * steps)
    sizes = _sizes(points, simulation.schedule.steps)
    found = sample(simulation, sizes, stream, takes_slopes(model))
    result = interval(simulation, found, confidence)
    slopes = found.slopes if found.slopes.count and not result.at_once else None
    delta, errors = deltas(simulation, sizes.paths // _DELTA_SHARE, stream, slopes)
    exercised, early = [1.0, 1.0] if result.at_once else found.exercised.means.tolist()
    reason, width = doubt(simulation, found, result), result.upper - result.lower
    report = {
        "value": result.value,
        "value_stderr": 0.0 if result.at_once else found.earned.error,
        "value_lower": result.lower,
        "value_upper": result.upper,
        "width": width,
        "relative_width": _relative(width, result.value),
        "duality_gap": result.gap,
        "between_dates": BETWEEN_DATES * found.finer.mean if found.finer.count else 0.0,
        "euler_allowance": result.euler,
        "delta": [entry if math.isfinite(entry) else None for entry in delta.tolist()],
        "delta_stderr": [entry if math.isfinite(entry) else None for entry in errors.tolist()],
        "exercise_probability": exercised,
        "early_exercise_probability": early,
        "paths": sizes.paths,
        "time_steps": simulation.schedule.steps,
        "bound_confidence": confidence,
        "bound_reason": reason,
    }
    return report | _verdict(report)


def _verdict(report: Mapping[str, Any]) -> dict[str, str]:
    if report["bound_reason"] is not None:
        advice = f"The interval may miss the price: {report['bound_reason']}."
        return {"verdict": "unverified", "advice": advice}
    share = report["relative_width"]
    claim = (
        f"With {100 * report['bound_confidence']:g}% confidence, the price lies between "
        f"{_price(report, 'value_lower')} and {_price(report, 'value_upper')}."
    )
    if share is None or share > _ROUGH:
        return {"verdict": "unreliable", "advice": f"{claim} That says little. {_REMEDY}"}
    if share > _GOOD:
        return {"verdict": "rough", "advice": f"{claim} {_REMEDY}"}
    return {"verdict": "reliable", "advice": claim}


def _price(report: Mapping[str, Any], key: str) -> str:
    """To two digits of the width, and rounded outwards if it is a bound."""
    if not report["width"] > 0:
        return f"{report[key]:.7g}"
    places = 1 - math.floor(math.log10(report["width"]))
    rounded = {"value_lower": math.floor, "value_upper": math.ceil}.get(key, round)
    return f"{rounded(report[key] * 10.0**places) / 10.0**places:.{max(places, 0)}f}"


def _summary(report: Mapping[str, Any]) -> Summary:
    share = report["relative_width"]
    between = f"{_price(report, 'value_lower')} to {_price(report, 'value_upper')}"
    rows = [
        ["value", _price(report, "value")],
        [f"{100 * report['bound_confidence']:g}% interval", between],
        ["its width over the value", "-" if share is None else f"{100 * share:.2g}%"],
        ["probability of exercise", f"{report['exercise_probability']:.3f}"],
        ["of early exercise", f"{report['early_exercise_probability']:.3f}"],
    ]
    pairs = list(zip(report["delta"], report["delta_stderr"], strict=True))
    texts = ["-" if delta is None else f"{delta:.4g} ± {error:.1g}" for delta, error in pairs]
    notes = []
    if len(pairs) > 1 and len(set(pairs)) == 1:
        rows.append([f"delta, each of {len(pairs)}", texts[0]])
    else:
        rows += [[f"delta, x{i + 1}", text] for i, text in enumerate(texts[:_SHOWN_DELTAS])]
        notes += ["`deepobstacle eval RUN --json` lists all deltas."] * (len(pairs) > _SHOWN_DELTAS)
    for key, what in (
        ("between_dates", "The upper bound allows {:.2g} for exercise between the {} time steps."),
        ("euler_allowance", "The interval allows {:.2g} for the bias of the {} Euler steps."),
    ):
        notes += [what.format(report[key], report["time_steps"])] * (report[key] > 0)
    return Summary(["", "at t = 0"], rows, notes)


PRICES = Measures(
    relative="relative_width",
    absolute="width",
    label="rel. width",
    estimate="expected_width",
    running={"value": "value"},
    figures={
        "value": "value",
        "value_lower": "lower bound",
        "value_upper": "upper bound",
        "relative_width": "rel. width",
        "width": "width",
        "seconds": "seconds",
    },
    brief=("value", "relative_width", "seconds"),
    curves={
        "relative_gap": "Relative gap between the bounds, without margins",
        "value_stderr": "Noise left by the hedge, on few paths",
    },
    summary=_summary,
)
