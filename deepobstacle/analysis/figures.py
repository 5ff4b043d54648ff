"""The pictures of a run: the solution, where its residual sits, and its curves."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from torch import Tensor

from deepobstacle.analysis.album import Album
from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.canvas import canvas
from deepobstacle.analysis.section import Section, sections
from deepobstacle.problem.probes import values_of

_ERROR_CURVES = {
    "relative_h1_majorant": "H¹ bound, without its margin",
    "relative_h1_error": "H¹ error",
    "relative_l2_error": "L² error",
}


def draw_run(answer: Answer, curves: Mapping[str, Any], album: Album) -> list[Path]:
    paths = [album.path(name) for name in ("solution", "residual", "curves")]
    plane, line = sections(answer)
    flat = answer.problem.domain.d > 1
    ticks, x = plane.grid(161 if flat else 801)
    values = answer.at(x)
    with canvas(paths[0], 10, 4.2) as figure:
        left, right = figure.subplots(1, 2)
        if flat:
            _map(left, plane, ticks, values, "u", "The solution u")
            _mark_line(left, plane, line)
        else:
            left.plot(ticks[0], values["multiplier"])
            left.set(xlabel="x1", title="The multiplier λ")
        _profile(right, answer, line)
    with canvas(paths[1], 5.6, 4.4) as figure:
        axes, title = figure.subplots(), "Size of the residual"
        if flat:
            top = max(float(values["residual"].nan_to_num(0.0, 0.0).quantile(0.9995)), 1e-300)
            _map(
                axes,
                plane,
                ticks,
                values,
                "residual",
                title,
                cmap="magma",
                norm=LogNorm(top / 300, top),
            )
        else:
            axes.plot(ticks[0], values["residual"])
            axes.set(xlabel="x1", title=title)
    with canvas(paths[2], 10, 3.8) as figure:
        left, right = figure.subplots(1, 2)
        _losses(left, curves["training"])
        _errors(right, curves["errors"])
    return paths


def _map(
    axes: Axes,
    plane: Section,
    ticks: list[Tensor],
    values: dict[str, Tensor],
    name: str,
    title: str,
    **style: Any,
) -> None:
    def image(key: str) -> np.ndarray:
        return values[key].view(len(ticks[0]), -1).T.numpy()

    s, t = (tick.numpy() for tick in ticks)
    axes.figure.colorbar(axes.pcolormesh(s, t, image(name), shading="nearest", **style), ax=axes)
    contact = image("contact")
    if (contact == 1).any() and (contact == 0).any():
        color = "red" if name == "u" else "cyan"
        axes.contour(s, t, contact, [0.5], colors=color, linewidths=0.9)
        title += f" ({color}: the free boundary)"
    where = f"\nin a plane of the {plane.domain.d} dimensions" if plane.domain.d > 2 else ""
    axes.set(xlabel=plane.labels[0], ylabel=plane.labels[1], title=title + where)
    axes.locator_params(nbins=5)
    axes.set_aspect("equal" if 0.2 < np.ptp(s) / np.ptp(t) < 5 else "auto")


def _mark_line(axes: Axes, plane: Section, line: Section) -> None:
    ends = line.grid(2)[1] @ plane.axes.T
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the line may reach beyond the plane
    axes.plot(*ends.T, color="white", linewidth=0.7, linestyle=":")


def _profile(axes: Axes, answer: Answer, line: Section) -> None:
    (t,), x = line.grid(801)
    values = answer.at(x)
    u = values["u"]
    for name, color in (("obstacle", "0.45"), ("upper_obstacle", "tab:brown")):
        if name in values:
            axes.plot(t, values[name], color=color, label=name.replace("_", " "))
    axes.plot(t, u, color="tab:blue", linewidth=2, label="u")
    if answer.exact is not None:
        exact = values_of(answer.exact, x).masked_fill(u.isnan(), np.nan)
        axes.plot(t, exact, color="tab:orange", linestyle="--", label="exact")
    touching = (values["contact"] == 1).numpy()
    if touching.any():
        band: dict[str, Any] = {
            "transform": axes.get_xaxis_transform(),
            "alpha": 0.1,
            "linewidth": 0,
        }
        axes.fill_between(t, 0, 1, where=touching, color="red", label="contact", **band)
    # The obstacle may be hundreds of times as large as u.
    seen = u[u.isfinite()]
    if len(seen) and seen.max() > seen.min():
        margin = float(seen.max() - seen.min())
        axes.set_ylim(float(seen.min()) - 0.3 * margin, float(seen.max()) + 0.15 * margin)
    axes.set(
        xlabel=line.labels[0], title="Along the dotted line" if x.shape[1] > 1 else "The solution u"
    )
    axes.locator_params(axis="x", nbins=5)
    axes.legend()


def _losses(axes: Axes, training: Mapping[str, Any]) -> None:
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
    axes.set(xlabel="step", title="The loss and its terms")
    axes.legend(loc="upper right")


def _errors(axes: Axes, errors: Mapping[str, Any]) -> None:
    names = [
        n for n in _ERROR_CURVES if n in errors and ((errors[n] > 0) & errors[n].isfinite()).any()
    ]
    for name in names:
        axes.semilogy(errors["step"], errors[name], marker=".", label=_ERROR_CURVES[name])
    if names:
        axes.legend()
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
