"""The solution along a line, with the obstacles and the contact."""

from typing import Any

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.axes import Axes
from torch import Tensor

from deepobstacle.analysis.pictures.sides import CONTACT
from deepobstacle.analysis.section import Section
from deepobstacle.analysis.view import View
from deepobstacle.problem.probes import values_of

POINTS = 801
_OBSTACLES = {"obstacle": "0.45", "upper_obstacle": "tab:brown"}


def draw_profile(axes: Axes, view: View, along: Tensor, x: Tensor) -> dict[str, Tensor]:
    """At the points x, against the coordinate `along`. Returns the values there."""
    values = view.at(x)
    u = values["u"]
    for name, color in _OBSTACLES.items():
        if name in values and values[name][1:-1].isfinite().any():
            axes.plot(along, values[name], color=color, linewidth=1, label=name.replace("_", " "))
    axes.plot(along, u, color="tab:blue", linewidth=2, label="u")
    if view.exact is not None:
        exact = values_of(view.exact, x).masked_fill(u.isnan(), np.nan)
        axes.plot(along, exact, color="tab:orange", linestyle="--", label="exact")
    touching = (values["contact"] == 1).numpy()
    # A lone point at an end is in contact only by its boundary value, or is marked as a part.
    touching[[0, -1]] &= touching[[1, -2]]
    if touching.any():
        band: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "alpha": 0.12}
        axes.fill_between(along, 0, 1, where=touching, color=CONTACT, label="contact", **band)
    fit(axes, u)
    return values


def draw_profiles(axes: Axes, view: View, line: Section, times: list[float]) -> None:
    """One curve for each time, from dark to light."""
    seen = []
    for index, time in enumerate(times):
        (along,), x = line.at_time(time).grid(POINTS)
        values = view.at(x)
        for name, color in _OBSTACLES.items():
            if name in values and values[name][1:-1].isfinite().any():
                label = None if index else name.replace("_", " ")
                axes.plot(along, values[name], color=color, linewidth=0.8, label=label, zorder=1)
        shade = colormaps["plasma"](0.85 * index / (len(times) - 1))
        axes.plot(along, values["u"], color=shade, label=f"t = {time:.3g}")
        if view.exact is not None:
            exact = values_of(view.exact, x).masked_fill(values["u"].isnan(), np.nan)
            label = "exact" if time == times[-1] else None
            axes.plot(along, exact, color="black", linewidth=0.7, linestyle="--", label=label)
        seen.append(values["u"])
    fit(axes, *seen)


def fit(axes: Axes, *curves: Tensor) -> None:
    """The obstacle may be hundreds of times as large as u."""
    seen = torch.cat([u[u.isfinite()] for u in curves])
    if len(seen) and seen.max() > seen.min():
        margin = float(seen.max() - seen.min())
        axes.set_ylim(float(seen.min()) - 0.3 * margin, float(seen.max()) + 0.15 * margin)
    axes.locator_params(axis="x", nbins=5)
