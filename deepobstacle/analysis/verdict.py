"""How far an answer can be trusted, in plain words."""

import math
from collections.abc import Mapping
from typing import Any

_GOOD, _ROUGH = 0.05, 0.3
_REMEDY = (
    "Take this run further with `deepobstacle refine RUN`, or train with experiment=auto. "
    "figures/residual.png shows where the error comes from."
)
_ESTIMATED = (
    " The bound's Friedrichs constant is not proved for this problem: it is an estimate, with a "
    "margin."
)
_GRID = {
    "corrects": " A grid of {:,} nodes adds the detail that the network missed.",
    "replaces": " A grid of {:,} nodes did better than the network, and is the answer.",
}


def verdict(report: Mapping[str, Any]) -> dict[str, str]:
    """`verdict` is reliable, rough, unreliable or unverified; `advice` says why and what to try."""
    error, limit = report["relative_h1_error"], report["relative_h1_error_bound"]
    if report["bound_reason"] is not None:
        wrong = error is not None and error > _ROUGH
        return {
            "verdict": "unreliable" if wrong else "unverified",
            "advice": f"There is no error bound: {report['bound_reason']}. "
            "A small loss alone does not show that this answer is right.",
        }
    if limit is None or limit > _ROUGH:
        huge = limit is None or limit >= 1
        size = "as large as the solution itself" if huge else f"{_percent(limit)} of the solution"
        return {
            "verdict": "unreliable",
            "advice": f"Do not trust this answer: its error in H¹ may be {size}. The run was too "
            f"short, stalled, or collapsed onto the obstacle. {_REMEDY}",
        }
    of_u = report["relative_l2_error_bound"]
    claim = (
        f"With {100 * report['bound_confidence']:g}% confidence, the gradient of this answer is "
        f"within {_percent(limit)} of the true one"
    )
    if of_u is None or of_u >= 1:
        claim += ". For u itself only the absolute bound says anything."
    else:
        claim += f", and u itself within {_percent(of_u)}, both in the mean square."
    if report.get("times"):
        claim = claim.replace("mean square", "mean square over space and time")
    claim += _ESTIMATED * (report.get("bound_constant") == "estimated")
    claim += _GRID.get(report["grid"], "").format(report["grid_nodes"])
    if limit > _GOOD:
        return {"verdict": "rough", "advice": f"{claim} {_REMEDY}"}
    return {"verdict": "reliable", "advice": claim}


def _percent(share: float) -> str:
    """To two digits, rounded up, since it is a bound."""
    if share <= 0:
        return "0%"
    step = 10.0 ** (math.floor(math.log10(100 * share)) - 1)
    return f"{math.ceil(100 * share / step - 1e-9) * step:.2g}%"
