"""Draws a run in the layouts of the paper's four figures."""

from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes

from deepobstacle.analysis.canvas import canvas
from deepobstacle.runs.saved import SavedRun


def draw(run: SavedRun, stem: Path, caption: str) -> None:
    config = run.setup.config
    x, y, values = _disc(run)
    with canvas(stem.with_suffix(".png"), 8, 6.4) as figure:
        figure.suptitle(caption)
        where = f" on x3 = … = x{config.d} = 0" if config.d > 2 else ""
        _surface(
            figure.add_subplot(221, projection="3d"), x, y, values["u"], f"The computed u{where}"
        )
        _loss(figure.add_subplot(222), run)
        if config.domain.shape == "ball":
            _radial(figure.add_subplot(223), run)
            _errors(figure.add_subplot(224), run)
            return
        _surface(
            figure.add_subplot(223, projection="3d"), x, y, values["obstacle"], "The obstacle g"
        )
        axes = figure.add_subplot(224, aspect="equal")
        name = "η²" if config.architecture.ansatz == "paper" else "λ"
        figure.colorbar(axes.pcolormesh(x, y, values["multiplier"], shading="gouraud"), ax=axes)
        axes.plot([0, 0], [0, 1], color="white", linewidth=1)
        axes.set(xlabel="x1", ylabel="x2", title=f"The contact set: {name}")
    with canvas(stem.with_name(f"{stem.name}_wireframe.png"), 8, 5.6) as figure:
        figure.suptitle(caption)
        axes = figure.add_subplot(projection="3d", computed_zorder=False)
        axes.plot_surface(
            x,
            y,
            values["obstacle"],
            color="0.8",
            rstride=1,
            cstride=1,
            linewidth=0,
            antialiased=False,
        )
        axes.plot_wireframe(x, y, values["u"], color="black", rstride=4, cstride=4, linewidth=0.4)
        axes.set(xlabel="x1", ylabel="x2", title="u (wire frame) over the obstacle (grey)")
        axes.view_init(22, 25)
        axes.locator_params(nbins=5)


def _disc(run: SavedRun) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """A polar grid that starts and ends at the slit, so that no cell crosses it."""
    domain = run.setup.problem.domain
    r, angle = np.meshgrid(
        np.linspace(0, domain.length, 81), np.linspace(np.pi / 2, 5 * np.pi / 2, 201)
    )
    x, y = r * np.cos(angle), r * np.sin(angle)
    points = np.pad(np.column_stack([x.ravel(), y.ravel()]), ((0, 0), (0, domain.d - 2)))
    values = run.setup.answer.at(torch.from_numpy(points))
    return (
        x,
        y,
        {name: values[name].numpy().reshape(x.shape) for name in ("u", "obstacle", "multiplier")},
    )


def _surface(axes: Axes, x: np.ndarray, y: np.ndarray, z: np.ndarray, title: str) -> None:
    axes.plot_surface(x, y, z, cmap="viridis", rstride=2, cstride=1, linewidth=0, antialiased=False)
    axes.set(xlabel="x1", ylabel="x2", title=title)
    axes.view_init(25, 25)
    axes.locator_params(nbins=4)


def _loss(axes: Axes, run: SavedRun) -> None:
    step, loss = (run.curves["training"][name].numpy() for name in ("step", "loss"))
    axes.plot(step, loss, linewidth=0.4, color="tab:blue")
    if loss.min() > 0:
        axes.set_yscale("log")
    else:  # L_N is noisy, and can be negative
        axes.set_yscale("symlog", linthresh=np.median(np.abs(loss[-100:])))
    axes.set(xlabel="step", title=f"The loss {run.setup.config.loss.functional}_N")


def _radial(axes: Axes, run: SavedRun) -> None:
    answer, domain = run.setup.answer, run.setup.problem.domain
    points = torch.zeros(400, domain.d, dtype=torch.float64)
    points[:, 0] = r = torch.linspace(0, domain.length, 400, dtype=torch.float64)
    values = answer.at(points)
    axes.plot(r, values["obstacle"], color="0.45", label="obstacle")
    axes.plot(r, values["u"], linewidth=2, label="computed, along x1")
    axes.plot(r, answer.exact(points), linestyle="--", label="exact")
    axes.set(xlabel="r", title="The exact solution and the obstacle")
    axes.legend()


def _errors(axes: Axes, run: SavedRun) -> None:
    errors = run.curves["errors"]
    axes.semilogy(errors["step"], errors["l2_error"], label="points that see the contact set")
    if "uniform_l2_error" in errors:
        axes.semilogy(
            errors["step"], errors["uniform_l2_error"], "--", label="40,000 uniform points"
        )
    norm = run.final["l2_error"] / run.final["relative_l2_error"]
    axes.axhline(norm, color="0.45", linestyle=":", label="the norm of the solution")
    axes.set(xlabel="step", title="The L² error")
    axes.legend()
