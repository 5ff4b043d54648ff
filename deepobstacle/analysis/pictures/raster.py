"""The fields over a plane, from a grid that is finer only along the edges that a picture shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from contourpy import contour_generator
from scipy import ndimage
from torch import Tensor

from deepobstacle.analysis.section import Section
from deepobstacle.analysis.view import View

_FIELDS = ("u", "residual", "separation")
_HALVINGS = 2
# A thin contact set lies between nodes as a V in the separation, whose arms are at most half the
# rise over a cell away from zero. A little more allows for their bending.
_NEAR_CONTACT = 0.6
_MOST_SPLIT = 0.5  # cells at each halving, as a share of the first grid's: this caps the cost
_BISECTIONS = 6
_RIM = 4  # nodes by which loops close outside the picture
_SMOOTHING = 1.5  # of the free boundary, in cells of the finest grid


@dataclass
class Raster:
    """Images [first axis, second axis], which go on beyond the domain with the nearest value."""

    ticks: list[np.ndarray]
    u: np.ndarray
    residual: np.ndarray
    separation: np.ndarray

    @cached_property
    def contact(self) -> list[np.ndarray]:
        """Closed loops [n, 2] around the contact set. They may leave the domain."""
        level = np.pad(np.pad(self.separation, _RIM, "edge"), 1, constant_values=1.0)
        first, step = np.array([(ticks[0], ticks[1] - ticks[0]) for ticks in self.ticks]).T
        return [first + step * (_smoothed(loop) - _RIM - 1) for loop in zero_loops(level)]

    def touches(self, points: np.ndarray) -> np.ndarray:
        """Whether each point [n, 2] of the plane is in contact."""
        indices = [(s - t[0]) / (t[1] - t[0]) for s, t in zip(points.T, self.ticks, strict=True)]
        return ndimage.map_coordinates(self.separation, indices, order=1, mode="nearest") <= 0


def zero_loops(level: np.ndarray) -> list[np.ndarray]:
    """Where an image changes its sign, in its indices [n, 2]."""
    lines = contour_generator(z=level.T, line_type="Separate").lines(0.0)
    return [np.asarray(line) for line in lines]


def rasterise(view: View, plane: Section, n: int) -> Raster:
    """Starts from n nodes along each axis."""
    images = np.full((len(_FIELDS), n, n), np.nan)
    wanted, most = np.ones((n, n), bool), int(_MOST_SPLIT * n * n)
    for halving in range(_HALVINGS + 1):
        if halving:
            wanted = _new_nodes(_cells_to_split(images, most))
            images = _halved(_halved(images, 1), 2)
        ticks = plane.ticks(len(wanted))
        images[:, wanted] = _fields(view, plane, ticks, np.argwhere(wanted))
    _mark_ridges(images[2], lambda nodes: _fields(view, plane, ticks, nodes)[2])
    known = np.isfinite(images[0])
    # On the boundary u may meet an obstacle just because the boundary values do.
    inner = ndimage.binary_erosion(known)
    (separation,) = _continued(images[2:], inner if inner.any() else known)
    u, residual = _continued(images[:2], known)
    return Raster([t.numpy() for t in ticks], u, residual, np.nan_to_num(separation, nan=1.0))


def _fields(view: View, plane: Section, ticks: list[Tensor], nodes: np.ndarray) -> np.ndarray:
    """[fields, n] at the indices [n, 2], which need not be whole."""
    places = [np.interp(i, np.arange(len(t)), t) for i, t in zip(nodes.T, ticks, strict=True)]
    x = plane.points(torch.from_numpy(np.column_stack(places)))
    within = plane.domain.contains(x)
    values, found = view.at(x[within]), np.full((len(_FIELDS), len(x)), np.nan)
    found[:, within.numpy()] = np.stack([values[name] for name in _FIELDS])
    return found


def _mark_ridges(separation: np.ndarray, probe: Callable[[np.ndarray], np.ndarray]) -> None:
    """Contact that passes between the nodes is found by bisection, and given the nearest one."""
    starts, steps, depths = [], [], []
    for axis, step in enumerate(np.eye(2)):
        sides = [np.roll(separation, shift, axis) for shift in (-1, 1)]
        rise = np.maximum(*sides) - separation
        lower = np.minimum(*sides)
        valley = (lower > 0) & (separation <= lower) & (separation < 2 * rise)
        starts.append(np.argwhere(valley))
        steps.append(np.broadcast_to(step, starts[-1].shape))
        depths.append(rise[valley])
    start, step, depth = np.concatenate(starts), np.concatenate(steps), np.concatenate(depths)
    if not len(start):
        return
    best, least = start.astype(float), separation[*start.T]
    for _ in range(_BISECTIONS):
        step = step / 2
        trials = np.stack([best, best - step, best + step])
        values = np.r_[least, probe(trials[1:].reshape(-1, 2))].reshape(3, -1)
        choice = np.nan_to_num(values, nan=np.inf).argmin(0), np.arange(len(best))
        best, least = trials[choice], values[choice]
    separation[*start[least <= 0].T] = -depth[least <= 0]


def _corners(image: np.ndarray) -> np.ndarray:
    return np.stack([image[:-1, :-1], image[1:, :-1], image[:-1, 1:], image[1:, 1:]])


def _cells_to_split(images: np.ndarray, most: int) -> np.ndarray:
    """Those that the boundary or the free boundary crosses, then those that may hide contact."""
    known, separation = _corners(np.isfinite(images[0])), _corners(np.nan_to_num(images[2]))
    low, high, whole = separation.min(0), separation.max(0), known.all(0)
    rise = ndimage.maximum_filter(np.where(whole, high - low, 0), 3)
    split = whole & (high > 0) & (low < _NEAR_CONTACT * rise)
    # Ridges as close as the nodes can all fall between them, and leave a hole in what is split.
    split |= ndimage.binary_closing(split, np.ones((5, 5))) & whole & (low > 0) & (rise > 0)
    if split.sum() > most:
        doubt = low[split] / rise[split]
        split[split] = doubt < np.partition(doubt, most)[most]
    return split | (known.any(0) & ~whole)


def _new_nodes(cells: np.ndarray) -> np.ndarray:
    nodes = np.zeros([2 * size + 1 for size in cells.shape], bool)
    nodes[1::2, 1::2] = cells
    nodes = ndimage.maximum_filter(nodes, 3)
    nodes[::2, ::2] = False
    return nodes


def _halved(images: np.ndarray, axis: int) -> np.ndarray:
    """With the mean of each two neighbours between them."""
    twice = np.moveaxis(images, axis, 0).repeat(2, 0)
    return np.moveaxis((twice[:-1] + twice[1:]) / 2, 0, axis)


def _continued(images: np.ndarray, known: np.ndarray) -> np.ndarray:
    if known.all() or not known.any():
        return images
    i, j = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return images[:, i, j]


def _smoothed(loop: np.ndarray) -> np.ndarray:
    smooth = ndimage.gaussian_filter1d(loop[:-1], _SMOOTHING, axis=0, mode="wrap")
    return np.concatenate([smooth, smooth[:1]])
