"""Which figures of a report say how good an answer is, and how they are shown."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple


class Summary(NamedTuple):
    """A table, and lines to go under it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Measures:
    """Of one kind of problem. Less is better, and a figure that is None is not known."""

    relative: str  # the key that `train.tolerance` and rounds aim at
    absolute: str  # decides between rounds without a relative one, and is what a sweeper minimises
    label: str  # of `relative`
    estimate: str  # the curve that foretells `relative`
    running: Mapping[str, str]  # curves with labels; the first that a run has is shown as it trains
    figures: Mapping[str, str]  # the keys that `compare` gives, with labels
    brief: Sequence[str]  # those of them that close a sweep
    curves: Mapping[str, str]  # the two that `compare` draws, with titles
    summary: Callable[[Mapping[str, Any]], Summary]


def figure(value: object) -> str:
    if not isinstance(value, int | float):
        return "-"
    return f"{value:.3g}" if value == 0 or 0.1 <= abs(value) < 1000 else f"{value:.2e}"


_TOTALS = {
    "energy": "energy",
    "contact_force": "contact force",
    "contact_volume": "contact volume",
}


def _totals(report: Mapping[str, Any]) -> list[str]:
    when = f" at t = {report['times'][-1]:g}" if report.get("times") else ""
    return [
        f"{label.capitalize()}{when}: {report[key]:.5g} ± {report[f'{key}_stderr']:.1g}"
        for key, label in (_TOTALS | {"contact_area": "contact area on the boundary"}).items()
        if report.get(key) is not None
    ]


def _errors(report: Mapping[str, Any]) -> Summary:
    rows = []
    for name, norm in (("L²", "l2"), ("H¹", "h1")):
        for kind, key in (("absolute", f"{norm}_error"), ("relative", f"relative_{norm}_error")):
            error = figure(report.get(key))
            if report.get(f"{key}_stderr") is not None:
                error += f" ± {report[f'{key}_stderr']:.0e}"
            rows.append([f"{name}, {kind}", error, figure(report.get(f"{key}_bound"))])
    confidence = report.get("bound_confidence")
    header = ["", "error", f"bound ({100 * confidence:g}% confidence)" if confidence else "bound"]
    notes = _totals(report)
    if report.get("uniform_l2_error") is not None:
        notes.append(
            "L² error from uniform points, as the paper estimates it: "
            f"{figure(report['uniform_l2_error'])}"
        )
    if report.get("l2_error") is None:
        return Summary(header[::2], [row[::2] for row in rows], notes)
    return Summary(header, rows, notes)


ERRORS = Measures(
    relative="relative_h1_error_bound",
    absolute="h1_error_bound",
    label="rel. H¹ bound",
    estimate="relative_h1_majorant",
    running={"relative_l2_error": "rel. L² error", "relative_h1_majorant": "rel. H¹ bound"},
    figures={
        "relative_l2_error": "rel. L² error",
        "relative_h1_error": "rel. H¹ error",
        "relative_h1_error_bound": "rel. H¹ bound",
        "h1_error_bound": "H¹ bound",
        "seconds": "seconds",
        **_TOTALS,
        **{f"{key}_stderr": f"standard error of the {label}" for key, label in _TOTALS.items()},
    },
    brief=("relative_l2_error", "relative_h1_error_bound", "seconds"),
    curves={
        "relative_l2_error": "Relative L² error",
        "relative_h1_majorant": "Relative H¹ bound, without its margin",
    },
    summary=_errors,
)
"""Of a differential equation."""
