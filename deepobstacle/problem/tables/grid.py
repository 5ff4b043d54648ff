"""From rows or a bare array to a table on a grid, with a record of where it has data."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from deepobstacle.errors import InputError, quoted
from deepobstacle.problem.sheet import axis_of
from deepobstacle.problem.tables.entries import DEGREES, TableEntry
from deepobstacle.problem.tables.read import Array, Rows
from deepobstacle.problem.tables.scattered import Cloud
from deepobstacle.problem.tables.spline import Table

_FILLED = 0.7  # rows that fill this share of their grid are a grid with holes; a disc fills 0.79
_ROUNDING = 1e-3  # of a side: a grid that ends at 3.141 covers a domain that ends at pi
_SAME_VALUE = 1e-9  # of the largest: a point may come twice, as where a loop closes
_RIM = 4  # the layers of nodes around a hole from which it is filled
_LARGEST = 1e100


@dataclass
class Data:
    table: Table
    covers: Callable[[np.ndarray], np.ndarray]  # from [N, arity] to booleans
    extent: str  # in words
    holes: np.ndarray  # [H, arity]: places without a value, which were filled all the same
    hole: Callable[[int], str]  # where the file lacks it, in words


def show(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"


def from_array(array: Array, entry: TableEntry, lower: np.ndarray, upper: np.ndarray) -> Data:
    arity = array.values.ndim
    names = entry.axes or [f"x{i + 1}" for i in range(arity)]
    order = [(axis_of(name.removeprefix("-")) or 0) - 1 for name in names]
    if sorted(order) != list(range(arity)):
        raise InputError(
            f"axes must name x1 to x{arity} once each, in the order of the array's indices, with a "
            f"minus for one that falls; not {quoted(entry.axes)}."
        )
    if (bad := np.argwhere(np.abs(array.values) > _LARGEST)).size:
        raise InputError(f"{array.place(tuple(bad[0].tolist()))}: the value is not finite.")
    falling = tuple(index for index, name in enumerate(names) if name.startswith("-"))
    values = np.flip(array.values, falling).transpose(np.argsort(order))

    def place(node: tuple[int, ...]) -> str:
        at = [node[axis] for axis in order]
        for index in falling:
            at[index] = array.values.shape[index] - 1 - at[index]
        return array.place(tuple(at))

    axes = [np.linspace(a, b, n) for a, b, n in zip(lower, upper, values.shape, strict=True)]
    return _on_grid(axes, values, DEGREES[entry.interpolation], place)


def from_rows(rows: Rows, entry: TableEntry) -> Data:
    points, values, degree = rows.points, rows.values, DEGREES[entry.interpolation]
    if (bad := ~(np.abs(points) <= _LARGEST).all(1) | (np.abs(values) > _LARGEST)).any():
        raise InputError(f"{rows.place(int(bad.argmax()))}: a number is not finite.")
    if np.isfinite(values).sum() < 2:
        raise InputError("a table needs at least two rows with a value.")
    axes, indices = zip(*(_levels(column) for column in points.T), strict=True)
    shape = [len(axis) for axis in axes]
    if min(shape) < 2:
        raise InputError(f"all rows have the same x{np.argmin(shape) + 1}, so they cover nothing.")
    kept = _distinct(rows, indices)
    if len(kept) >= _FILLED * math.prod(shape):
        row_at = np.full(shape, -1)
        row_at[tuple(index[kept] for index in indices)] = kept
        return _on_grid(
            list(axes),
            np.where(row_at < 0, np.nan, values[row_at]),
            degree,
            lambda node: "its grid has no row" if row_at[node] < 0 else rows.place(row_at[node]),
        )
    del axes, indices
    lacking = np.isnan(values[kept])
    holes, kept = kept[lacking], kept[~lacking]
    cloud = Cloud(points[kept], values[kept])
    return Data(
        _table(*cloud.grid(degree), degree),
        cloud.covers,
        f"its scattered points, from {show(points.min(0))} to {show(points.max(0))}, have none "
        "near there",
        points[holes],
        lambda hole: rows.place(holes[hole]),
    )


def _levels(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct coordinates, with 0.3 and 0.1 + 0.2 as one, and each row's index in them."""
    levels, index = np.unique(column, return_inverse=True)
    gaps = np.diff(levels)
    # Noise is small against both the numbers (single precision) and the steps of the grid.
    size = np.maximum(np.abs(levels[1:]), 1e-6 * np.ptp(levels))
    new = np.r_[True, gaps > np.minimum(3e-7 * size, 1e-4 * gaps.max(initial=0))]
    return levels[new], (new.cumsum() - 1)[index]


def _distinct(rows: Rows, indices: tuple[np.ndarray, ...]) -> np.ndarray:
    """One row for each point."""
    key = indices[0]
    for index in indices[1:]:
        key = key * (index.max() + 1) + index
        key = key if key.max() < 2**31 else np.unique(key, return_inverse=True)[1]
    order = np.argsort(key, kind="stable")
    again, values = np.diff(key[order]) == 0, rows.values[order]
    differ = np.abs(np.diff(values)) > _SAME_VALUE * np.nanmax(np.abs(values))
    if (conflict := again & (differ | np.diff(np.isnan(values)))).any():
        first, second = order[conflict.argmax() :][:2]
        raise InputError(
            f"{rows.place(second)} is a duplicate: {rows.place(first)} has the same point "
            f"{show(rows.points[first])} with another value. Keep one."
        )
    return order[np.r_[True, ~again]]


def _on_grid(
    axes: list[np.ndarray], values: np.ndarray, degree: int, place: Callable[[tuple[int, ...]], str]
) -> Data:
    lower, upper = (np.array([axis[end] for axis in axes]) for end in (0, -1))
    lacking = np.isnan(values)
    holes = np.argwhere(lacking)
    if values.size - len(holes) < 2:
        raise InputError("a table needs at least two values.")

    def located(nodes: np.ndarray) -> np.ndarray:
        return np.stack([axis[index] for axis, index in zip(axes, nodes.T, strict=True)], 1)

    def covers(x: np.ndarray) -> np.ndarray:
        slack = _ROUNDING * (upper - lower)
        return ((x >= lower - slack) & (x <= upper + slack)).all(1)

    if len(holes) and len(axes) == 1:
        table = _table([axes[0][~lacking]], values[~lacking], degree)
    else:
        if len(holes):
            rim = binary_dilation(lacking, iterations=_RIM) & ~lacking
            values[lacking] = Cloud(located(np.argwhere(rim)), values[rim]).at(
                located(holes), degree
            )
        table = _table(axes, values, degree)
    extent = f"it reaches from {show(lower)} to {show(upper)}"
    return Data(table, covers, extent, located(holes), lambda i: place(tuple(holes[i].tolist())))


def _table(axes: list[np.ndarray], values: np.ndarray, degree: int) -> Table:
    try:
        table = Table.through(axes, values, degree)
        if max(-table.low, table.high) < _LARGEST**1.5:
            return table
    except (ValueError, np.linalg.LinAlgError):
        pass
    raise InputError("its coordinates are too close together for their size. Shift or scale them.")
