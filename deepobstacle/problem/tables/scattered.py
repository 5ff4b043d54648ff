"""Values between scattered points, and the region that such points cover.

Cubic radial functions through some well-spread points give the trend, and bridge gaps. Local
quadratic fits add what it misses at the other points. Lengths are in units of the longest side.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
from scipy.spatial import ConvexHull, KDTree, QhullError

from deepobstacle.errors import InputError
from deepobstacle.problem.tables.spline import Table

_ASPECT = 20  # a side that is shorter still is taken to be in other units, and is stretched
_TREND_POINTS, _TREND_NODES = 1200, 2**16  # their product is the cost of the trend
_NODES = (2**18, 2**19)  # the least and the most of a grid that holds more than the trend
_NODES_PER_POINT = 16
_NEGLIGIBLE = 1e-5  # of the values' range
_LOST = 0.05  # of the values' spread: a grid that typically misses by more is refused
_NEIGHBOURS = {2: 12, 3: 20}  # about twice the terms of a quadratic
_RIDGE = 1e-6  # decides the terms that the neighbours leave open, as along a curve
_TRIANGULATED = {2: 100_000, 3: 20_000}  # the most points: triangulation is slow
# Random points stop short of a corner by up to this many times their spacing.
_REACH, _MOST_REACH = 2.5, 0.2
_GAP = 0.1  # the radius of a gap that is bridged even among close points, as between survey lines
_CHUNK = 8192


class Cloud:
    """Distinct points [N, 2 or 3] with their values."""

    def __init__(self, points: np.ndarray, values: np.ndarray):
        self._origin, sides = points.min(0), np.ptp(points, axis=0)
        self._unit = np.minimum(sides.max(), _ASPECT * sides)
        try:
            if not sides.all():
                raise QhullError
            local = self._local(points)
            self._faces = ConvexHull(local).equations
        except QhullError:
            flat = "on one line" if points.shape[1] == 2 else "in one plane"
            raise InputError(f"the points lie {flat}. Give the table fewer coordinates.") from None
        # In the order of their cells, neighbours are near in memory too.
        order = np.argsort(_cells(local, 64), kind="stable")
        self._points, self._values = local[order], values[order]
        self._tree = KDTree(self._points, balanced_tree=False, compact_nodes=False)
        some = self._points[:: 1 + len(points) // 4096]
        self._reach = _REACH * float(np.quantile(self._tree.query(some, 2)[0][:, 1], 0.99))
        self._margin = min(self._reach, _MOST_REACH)

    def _local(self, x: np.ndarray) -> np.ndarray:
        return (x - self._origin) / self._unit

    def covers(self, x: np.ndarray) -> np.ndarray:
        local = self._local(x).clip(-2, 3)
        normals, offsets = self._faces[:, :-1].T, self._faces[:, -1]
        distance = self._tree.query(local)[0]
        covered = distance <= self._margin
        doubtful = np.flatnonzero(~covered & (distance <= max(self._reach, _GAP)))
        for rows in np.array_split(doubtful, 1 + len(doubtful) * len(offsets) // 2**20):
            covered[rows] = (local[rows] @ normals + offsets).max(1) <= self._margin
        return covered

    def grid(self, degree: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Axes and values of a grid over all that the points cover."""
        count = int(np.clip(_NODES_PER_POINT * len(self._points), *_NODES))
        box = -self._margin + 0 * self._unit, self._points.max(0) + self._margin
        estimate, is_trend = self._estimate(degree, *box)
        axes = _axes(*box, _TREND_NODES if is_trend else count)
        values = estimate(_nodes(axes)).reshape([len(axis) for axis in axes])
        if axes[0][1] - axes[0][0] > self._reach:
            self._require_held(Table.through(axes, values, degree))
        return [o + u * a for o, u, a in zip(self._origin, self._unit, axes, strict=True)], values

    def _require_held(self, table: Table) -> None:
        some = slice(None, None, 1 + len(self._points) // _CHUNK)
        values = self._values[some]
        missed = np.median(np.abs(table(torch.from_numpy(self._points[some])).numpy() - values))
        if 0 < _LOST * np.median(np.abs(values - np.median(values))) < missed:
            raise InputError(
                "the scattered points have finer detail than one grid over all of them can hold. "
                "Remove points that lie far from the domain, or give the data on a grid."
            )

    def at(self, x: np.ndarray, degree: int) -> np.ndarray:
        local = self._local(x)
        box = np.minimum(local.min(0), 0), np.maximum(local.max(0), self._points.max(0))
        return self._estimate(degree, *box)[0](local)

    def _estimate(
        self, degree: int, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[Callable[[np.ndarray], np.ndarray], bool]:
        """A function in a box, and whether the trend alone was enough for it."""
        points, values = self._points, self._values
        if degree == 0:
            return lambda x: values[self._tree.query(x)[1]], False
        trend = self._trend(lower, upper)
        missed = values - trend(points)
        is_trend = bool(np.abs(missed).max() <= _NEGLIGIBLE * np.ptp(values))

        def smooth(x: np.ndarray) -> np.ndarray:
            return trend(x) + (0 if is_trend else _in_chunks(lambda y: self._fit(missed, y), x))

        if degree > 1 or len(points) > _TRIANGULATED[points.shape[1]]:
            return smooth, is_trend

        def linear(x: np.ndarray) -> np.ndarray:
            found = LinearNDInterpolator(points, values)(x)
            outside = np.isnan(found)
            found[outside] = smooth(x[outside])
            return found

        return linear, False

    def _trend(self, lower: np.ndarray, upper: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Through one point of each cell: points that all but coincide would make it swing."""
        axes = _axes(lower, upper, _TREND_NODES)
        chosen, cells = np.arange(len(self._points)), max(map(len, axes))
        while True:
            chosen = chosen[np.unique(_cells(self._points[chosen], cells), return_index=True)[1]]
            if len(chosen) <= _TREND_POINTS:
                break
            cells = int(0.9 * cells)
        try:
            fit = RBFInterpolator(self._points[chosen], self._values[chosen], kernel="cubic")
            values = fit(_nodes(axes))
        except (np.linalg.LinAlgError, ValueError):  # the chosen points are few, or on a line
            values = np.full(math.prod(map(len, axes)), self._values.mean())
        table = Table.through(axes, values.reshape([len(axis) for axis in axes]), 3)
        return lambda x: _in_chunks(lambda y: table(torch.from_numpy(y)).numpy(), x)

    def _fit(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Weighted least squares. The weights fall to zero at the last neighbour, which makes the
        result continuous, and grow without bound at a point, which makes it interpolate."""
        arity = x.shape[1]
        distance, near = self._tree.query(x, min(_NEIGHBOURS[arity], len(values)))
        radius = 1.001 * distance[:, -1:]
        weights = (radius - distance) / (distance + 1e-3 * radius)
        offsets = [(self._points[:, i][near] - x[:, i, None]) / radius for i in range(arity)]
        slopes = [weights * offset for offset in offsets]
        curves = [slopes[i] * offsets[j] for i in range(arity) for j in range(i + 1)]
        found = values[near]
        terms = np.stack([weights, *slopes, *curves, weights * found], 1)
        products = terms @ terms.transpose(0, 2, 1)
        normal, free = products[:, :-1, :-1], np.arange(1, terms.shape[1] - 1)
        normal[:, free, free] += _RIDGE * np.minimum(normal[:, :1, 0], 1e3)
        fit = np.linalg.solve(normal, products[:, :-1, -1:])[:, 0, 0]
        low, high = found.min(1), found.max(1)  # far from its points, a quadratic runs away
        return fit.clip(low - (high - low) / 4, high + (high - low) / 4)


def _in_chunks(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    return np.concatenate([function(part) for part in np.array_split(x, 1 + len(x) // _CHUNK)])


def _cells(points: np.ndarray, count: int) -> np.ndarray:
    return (points * count).astype(int) @ (count + 1) ** np.arange(points.shape[1])[::-1]


def _axes(lower: np.ndarray, upper: np.ndarray, count: int) -> list[np.ndarray]:
    step = (np.prod(upper - lower) / count) ** (1 / len(lower))
    return [
        np.linspace(a, b, max(4, round((b - a) / step))) for a, b in zip(lower, upper, strict=True)
    ]


def _nodes(axes: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), -1).reshape(-1, len(axes))
