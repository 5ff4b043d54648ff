"""Marks on the boundary: the kinds of its parts, and the contact on their obstacles."""

from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from torch import Tensor

from deepobstacle.analysis.section import Section
from deepobstacle.analysis.view import View

CONTACT = "#e8112d"
_KINDS = {
    "value": ("values", "black"),
    "flux": ("flux", "#56b4e9"),
    "transfer": ("Robin", "#e69f00"),
    "obstacle": ("boundary obstacle", "#cc79a7"),
}
_STRAIGHT = 1e-2  # a stretch whose slope stays below this runs along an axis
_TOUCHING = "contact on the boundary"


def mark_outline(axes: Axes, view: View, loop: np.ndarray, x: Tensor) -> None:
    """`x` are the points of a loop in the plane."""
    axes.plot(*loop.T, color="black", linewidth=0.6)
    if view.parts is None:
        return
    kinds = _edge_kinds(view, x)
    style: dict[str, Any] = {"solid_capstyle": "projecting", "clip_on": False}
    for kind, (label, color) in reversed(_KINDS.items()):
        if (edges := kinds == kind).any():
            axes.plot(*_runs(loop, edges).T, color=color, linewidth=2.5, label=label, **style)
    touching = kinds == "obstacle"
    if touching.any():
        ends = view.at(x)["on_part_obstacle"].numpy() == 1
        touching &= ends[1:] & ends[:-1]
    if touching.any():
        axes.plot(*_runs(loop, touching).T, color=CONTACT, linewidth=4, label=_TOUCHING, **style)


def mark_ends(axes: Axes, view: View, x: Tensor) -> None:
    """For d = 1, on the curve of u over the points x."""
    if view.parts is None:
        return
    ends = x[[0, -1]]
    ends, kinds = ends[view.on_boundary(ends)], _kinds(view, ends)
    kinds, values = kinds[kinds != ""], view.at(ends)
    for kind, (label, color) in _KINDS.items():
        if (rows := kinds == kind).any():
            axes.plot(ends[rows, 0], values["u"][rows], "s", color=color, label=label, zorder=3)
    if (rows := kinds == "obstacle").any():
        height, color = values["obstacle"][rows], _KINDS["obstacle"][1]
        axes.plot(ends[rows, 0], height, "_", color=color, markersize=20, markeredgewidth=2)
        if (rows := values["on_part_obstacle"] == 1).any():
            ring: dict[str, Any] = {"markersize": 12, "fillstyle": "none", "label": _TOUCHING}
            axes.plot(ends[rows, 0], values["u"][rows], "o", color=CONTACT, **ring)


def along_obstacle(
    view: View, plane: Section, loops: list[np.ndarray]
) -> tuple[str, Tensor, Tensor] | None:
    """The longest stretch of the outline that has an obstacle, if there is none inside: the name
    of a coordinate along it, that coordinate, and the points."""
    if view.parts is None or view.problem.obstacles:
        return None
    stretches = []
    for loop in loops:
        edges = _edge_kinds(view, plane.points(torch.from_numpy(loop))) == "obstacle"
        start = edges.argmin()  # so that no stretch is split by the loop's end
        ring, edges = np.roll(loop[:-1], -start, 0), np.roll(edges, -start)
        stretches += [run[own] for run, own in _split(ring, edges) if own.sum() > 2]
    if not stretches:
        return None
    nodes = torch.from_numpy(max(stretches, key=len))
    steps = nodes.diff(dim=0)
    for axis, label in enumerate(plane.labels):
        if (steps[:, 1 - axis].abs() < _STRAIGHT * steps[:, axis].abs().max()).all():
            return label, nodes[:, axis], plane.points(nodes)
    along = torch.nn.functional.pad(steps.norm(dim=1).cumsum(0), (1, 0))
    return "length along it", along, plane.points(nodes)


def _split(nodes: np.ndarray, edges: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    cuts = np.flatnonzero(np.diff(edges)) + 1
    return list(zip(np.split(nodes, cuts), np.split(edges, cuts), strict=True))


def _kinds(view: View, x: Tensor) -> np.ndarray:
    """Empty for points off the boundary, such as those at the start or the end of time."""
    assert view.parts is not None
    kinds, rows = np.full(len(x), "", dtype=object), view.on_boundary(x)
    if rows.any():
        names = np.array([part.kind for part in view.parts.parts], dtype=object)
        kinds[rows.numpy()] = names[view.parts.kinds(x[rows]).numpy()]
    return kinds


def _edge_kinds(view: View, x: Tensor) -> np.ndarray:
    """Empty for an edge from one kind to another."""
    kinds = _kinds(view, x)
    return np.where(kinds[1:] == kinds[:-1], kinds[1:], "")


def _runs(loop: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The points of those edges, with NaN to break the line between them."""
    kept = np.append(edges, False) | np.insert(edges, 0, False)
    return np.where(kept[:, None], loop, np.nan)
