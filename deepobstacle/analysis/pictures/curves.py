"""Curves: the loss and the errors over the steps, and the totals over time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from deepobstacle.analysis.canvas import canvas, in_decades

_ERROR_CURVES = {
    "relative_h1_majorant": "H¹ bound, without its margin",
    "relative_h1_error": "H¹ error",
    "relative_l2_error": "L² error",
}
_TOTALS = {
    "energy": "Energy",
    "contact_force": "Contact force",
    "contact_volume": "Contact volume",
    "contact_area": "Contact area on the boundary",
}


def draw_curves(curves: Mapping[str, Any], path: Path) -> None:
    with canvas(path, 10, 3.8) as figure:
        left, right = figure.subplots(1, 2)
        draw_losses(left, curves["training"])
        _errors(right, curves["errors"])


def draw_totals(report: Mapping[str, Any], path: Path) -> None:
    names = [name for name in _TOTALS if report.get(f"{name}_curve") is not None]
    with canvas(path, 3.4 * len(names), 3.2) as figure:
        for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            values, errors = (
                np.array(report[f"{name}_curve{end}"], dtype=float) for end in ("", "_stderr")
            )
            axes.plot(report["times"], values, marker=".", markersize=4)
            band = values - 2 * errors, values + 2 * errors
            axes.fill_between(report["times"], *band, alpha=0.25, linewidth=0)
            axes.set(xlabel="t", title=_TOTALS[name])
            axes.locator_params(nbins=5)
            axes.grid(alpha=0.3)
        figure.supxlabel("Shaded: two standard errors of the sampling", fontsize=8)


def draw_losses(axes: Axes, training: Mapping[str, Any]) -> None:
    names = [name for name in training if name not in ("step", "loss", "learning_rate", "stride")]
    names = [name for name in names if training[name].any()]
    for name in names:
        axes.plot(training["step"], training[name], linewidth=0.6, alpha=0.7, label=name)
    loss = training["loss"]
    axes.plot(training["step"], loss, color="black", linewidth=0.8, label="loss")
    if len(loss) and any((training[name] < 0).any() for name in names):
        axes.set_yscale("symlog", linthresh=max(float(loss.abs().median()), 1e-300))
    elif len(loss) and loss.min() > 0:
        axes.set(yscale="log", ylim=(float(loss.min()) / 100, float(loss.max()) * 2))
        in_decades(axes.yaxis)
    axes.set(xlabel="step", title="The loss and its terms")
    axes.legend(loc="upper right")


def _errors(axes: Axes, errors: Mapping[str, Any]) -> None:
    names = [
        n for n in _ERROR_CURVES if n in errors and ((errors[n] > 0) & errors[n].isfinite()).any()
    ]
    for name in names:
        axes.semilogy(errors["step"], errors[name], marker=".", label=_ERROR_CURVES[name])
    if names:
        in_decades(axes.yaxis)
        axes.legend(loc="upper right")
        axes.grid(alpha=0.3)
    else:
        axes.text(
            0.5,
            0.5,
            "No exact solution, and no relative bound",
            ha="center",
            transform=axes.transAxes,
        )
    axes.set(xlabel="step", title="Relative errors")
