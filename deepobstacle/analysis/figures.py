"""The pictures of a run: the solution, where its residual sits, and its curves."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deepobstacle.analysis.album import Album
from deepobstacle.analysis.canvas import canvas
from deepobstacle.analysis.pictures import series
from deepobstacle.analysis.pictures.curves import draw_curves, draw_totals
from deepobstacle.analysis.pictures.maps import Map, add_colour_bar, add_legend, colour_scale
from deepobstacle.analysis.pictures.profile import POINTS, draw_profile, draw_profiles
from deepobstacle.analysis.pictures.sides import along_obstacle, mark_ends
from deepobstacle.analysis.section import Section, sections
from deepobstacle.analysis.view import View

_TITLES = {"u": "The solution u", "residual": "Size of the residual"}
# Of a map's first grid. Above d = 2 points cost more, and the network has no fine detail.
_NODES, _NODES_IN_SECTION = 145, 81
_FLAT = 0.6  # a map with less height for its width gets a wider panel


def draw_run(
    view: View, curves: Mapping[str, Any], report: Mapping[str, Any], album: Album
) -> list[Path]:
    paths = [album.path(name) for name in ("solution", "residual", "curves")]
    d, timed = view.problem.space.d, view.problem.duration is not None
    if timed and d > 1:
        maps = series.snapshots(view, sections(view)[0], series.SNAPSHOTS)
        for field, path in zip(_TITLES, paths, strict=False):
            series.draw_row(maps, field, _title(view, field), path)
    elif timed or d > 1:
        _draw_plane(view, *paths[:2])
    else:
        _draw_line(view, *paths[:2])
    draw_curves(curves, paths[2])
    if report.get("times"):
        paths.append(album.path("totals"))
        draw_totals(report, paths[-1])
    return paths


def extra_pictures(view: View) -> dict[str, Callable[[Album], Path]]:
    """Those that this problem has, by the flag of `plot`."""
    extras = {"surface": _draw_surface} if view.problem.domain.d > 1 else {}
    extras |= {} if view.problem.duration is None else {"animate": _draw_animation}
    return {flag: partial(draw, view) for flag, draw in extras.items()}


def _draw_surface(view: View, album: Album) -> Path:
    """In time: over x and t for d = 1, and otherwise at the end."""
    from deepobstacle.analysis.pictures.surface import draw_graph  # slow to import

    plane, title, duration = _planes(view)[0], _title(view, "u"), view.problem.duration
    if duration is not None and view.problem.space.d > 1:
        plane, title = plane.at_time(duration), f"{title}, at t = {duration:g}"
    with canvas(album.path("surface"), 6.4, 5.2) as figure:
        draw_graph(figure, Map.of(view, plane, _NODES), title)
    return album.path("surface")


def _draw_animation(view: View, album: Album) -> Path:
    path = album.folder / "solution.gif"
    series.animate(view, sections(view)[0], _title(view, "u"), path)
    return path


def _title(view: View, field: str) -> str:
    d = view.problem.space.d
    return _TITLES[field] + (f" in a plane of the {d} dimensions" if d > 2 else "")


def _planes(view: View) -> tuple[Section, Section]:
    """For d = 1, the plane is that of x and t."""
    if view.problem.space.d > 1:
        return sections(view)
    return Section.along_axes(view.problem.domain, 2), Section.along_axes(view.problem.domain, 1)


def _draw_line(view: View, solution: Path, residual: Path) -> None:
    (along,), x = Section.along_axes(view.problem.domain, 1).grid(POINTS)
    with canvas(solution, 10, 4.2) as figure:
        left, right = figure.subplots(1, 2)
        values = draw_profile(left, view, along, x)
        mark_ends(left, view, x)
        left.set(xlabel="x1", title=_TITLES["u"])
        left.legend()
        if view.problem.obstacles:
            right.plot(along[1:-1], values["multiplier"][1:-1])
            right.set(xlabel="x1", title="The multiplier λ")
        else:
            right.plot(along, values["gradient"])
            right.set(xlabel="x1", title="The slope of u")
    with canvas(residual, 5.6, 4.4) as figure:
        axes = figure.subplots()
        axes.plot(along, values["residual"])
        axes.set(xlabel="x1", title=_TITLES["residual"])


def _draw_plane(view: View, solution: Path, residual: Path) -> None:
    plane, line = _planes(view)
    chart = Map.of(view, plane, _NODES if plane.domain.d == 2 else _NODES_IN_SECTION)
    flat = chart.aspect is not None and chart.aspect < _FLAT
    with canvas(solution, 10, 3.4 if flat else 4.4) as figure:
        left, right = figure.subplots(1, 2, width_ratios=[1.6 if flat else 1, 1])
        _map(figure, left, chart, "u")
        if view.problem.duration is not None:
            draw_profiles(right, view, line, series.even_times(view, series.SNAPSHOTS))
            right.set(xlabel="x1", title="At several times")
        elif side := along_obstacle(view, plane, chart.loops):
            label, along, x = side
            draw_profile(right, view, along, x)
            right.set(xlabel=label, title="Along the part with an obstacle")
        else:
            chart.mark_line(left, line)
            (along,), x = line.grid(POINTS)
            draw_profile(right, view, along, x)
            right.set(xlabel=line.labels[0], title="Along the dotted line")
        right.legend()
    with canvas(residual, *((7.0, 3.4) if flat else (5.6, 4.6))) as figure:
        _map(figure, figure.subplots(), chart, "residual")


def _map(figure: Figure, axes: Axes, chart: Map, field: str) -> None:
    image = chart.draw(axes, field, colour_scale([chart], field))
    axes.set_title(_title(chart.view, field))
    add_colour_bar(axes, image)
    add_legend(figure, [axes])
