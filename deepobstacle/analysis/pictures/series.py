"""A solution in time: a row of snapshots, and an animation."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from deepobstacle.analysis.canvas import blank, canvas
from deepobstacle.analysis.pictures.maps import (
    COLOURS,
    Map,
    add_colour_bar,
    add_legend,
    colour_scale,
)
from deepobstacle.analysis.pictures.profile import POINTS, draw_profile, fit
from deepobstacle.analysis.pictures.sides import mark_ends
from deepobstacle.analysis.section import Section
from deepobstacle.analysis.view import View
from deepobstacle.store.atomic import write_atomically

SNAPSHOTS = 5
_NODES = 57  # of a snapshot's first grid
_FRAMES, _FRAMES_PER_SECOND = 41, 10


def even_times(view: View, count: int) -> list[float]:
    return np.linspace(0, view.problem.duration or 0.0, count).tolist()


def snapshots(view: View, plane: Section, count: int) -> list[Map]:
    maps: list[Map] = []
    for time in even_times(view, count):
        maps.append(Map.of(view, plane.at_time(time), _NODES, maps[0].loops if maps else None))
    return maps


def draw_row(maps: list[Map], field: str, title: str, path: Path) -> None:
    norm, aspect = colour_scale(maps, field), maps[0].aspect or 1.0
    with canvas(path, 11, 1.15 + 1.9 * min(aspect, 2)) as figure:
        row = figure.subplots(1, len(maps), sharey=True)
        for axes, each in zip(row, maps, strict=True):
            image = each.draw(axes, field, norm)
            axes.set_title(_time(float(each.plane.origin[-1])))
            axes.label_outer()
            axes.locator_params(nbins=3)
        add_colour_bar(row[-1], image)
        figure.suptitle(title)
        add_legend(figure, list(row))


def animate(view: View, plane: Section, title: str, path: Path) -> None:
    """`plane` is one of space; for d = 1, the line."""
    times = even_times(view, _FRAMES)
    with blank(5.6, 4.6) as figure, tempfile.TemporaryDirectory() as folder:
        axes = figure.subplots()
        prepare = _curves if len(plane.axes) == 1 else _maps
        draw = prepare(figure, axes, view, plane)
        writer, film = PillowWriter(fps=_FRAMES_PER_SECOND), Path(folder) / "film.gif"
        with writer.saving(figure, film, dpi=100):
            for index, time in enumerate(times):
                axes.clear()
                draw(index)
                axes.set_title(f"{title}\n{_time(time)}")
                writer.grab_frame()
                figure.set_layout_engine("none")  # later frames must not shift
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, film.read_bytes())


def _maps(figure: Figure, axes: Axes, view: View, plane: Section) -> Callable[[int], object]:
    maps = snapshots(view, plane, _FRAMES)
    norm = colour_scale(maps, "u")
    figure.colorbar(ScalarMappable(norm, COLOURS["u"]), ax=axes)
    for each in maps[:: _FRAMES // 4]:  # the legend must have what only some frames show
        each.draw(axes, "u", norm)
    add_legend(figure, [axes])
    return lambda index: maps[index].draw(axes, "u", norm)


def _curves(figure: Figure, axes: Axes, view: View, line: Section) -> Callable[[int], object]:
    grids = [line.at_time(time).grid(POINTS) for time in even_times(view, _FRAMES)]
    seen = [draw_profile(axes, view, along, x)["u"] for (along,), x in grids[::4]]
    for _, x in grids[::4]:
        mark_ends(axes, view, x)
    add_legend(figure, [axes])

    def draw(index: int) -> None:
        (along,), x = grids[index]
        draw_profile(axes, view, along, x)
        mark_ends(axes, view, x)
        fit(axes, *seen)
        axes.set_xlabel(line.labels[0])

    return draw


def _time(time: float) -> str:
    return f"t = {time:.4g}"
