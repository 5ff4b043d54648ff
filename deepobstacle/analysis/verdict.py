"""How far an answer can be trusted, in plain words."""

from collections.abc import Mapping
from typing import Any

_GOOD, _ROUGH = 0.05, 0.3
_LONGER = "Try experiment=accurate, or more train.steps"
_ADVICE = {
    "flux": "if the data has fine detail, more architecture.width and train.points help too",
    "equilibrium": "if the force has fine detail, more architecture.width and train.points help "
    "too",
    "corners": "most of the bound comes from re-entrant corners, where more train.points help",
    "complementarity": "the contact set is not resolved yet, and more train.points help with that",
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
    remedy = f"{_LONGER}; {_ADVICE[report['bound_main_term']]}. "
    remedy += "figures/residual.png shows where the error comes from."
    if limit is None or limit > _ROUGH:
        size = (
            "as large as the solution itself"
            if limit is None or limit >= 1
            else f"{limit:.0%} of the solution"
        )
        return {
            "verdict": "unreliable",
            "advice": f"Do not trust this answer: its error in H¹ may be {size}. The run was too "
            f"short, stalled, or collapsed onto the obstacle. {remedy}",
        }
    claim = (
        f"With {100 * report['bound_confidence']:g}% confidence, the gradient of this answer is "
        "within "
        f"{100 * limit:.2g}% of the true one. The error in u itself is usually much smaller."
    )
    if limit > _GOOD:
        return {"verdict": "rough", "advice": f"{claim} {remedy}"}
    return {"verdict": "reliable", "advice": claim}
