"""A tensor product of unevenly spaced nodes, and the splines that live on it."""

import math
from functools import cached_property, reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.interpolate import NdBSpline, RegularGridInterpolator, make_interp_spline

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_EVEN_SHARE = 0.35  # of the nodes are spread evenly, so that a coarse grid's oversights are mended
_FINEST = 1e-11  # spacing, as a share of the coordinates: rounding would spoil a finer one
_LEAST_NODES = 8  # along an axis
_PROLONGED = 3  # layers of nodes: a spline hardly feels a kink beyond them


class Lattice:
    """The first and last node of each axis lie beyond the box, whose faces hold the next ones.

    An edge joins two neighbours, and a node's cell reaches halfway along its edges. A `kinked`
    axis has very close nodes beside long edges.
    """

    def __init__(self, axes: list[Array], kinked: tuple[int, ...] = ()):
        self.axes, self.d, self.kinked = axes, len(axes), kinked
        self.shape = tuple(len(axis) for axis in axes)
        self.size = math.prod(self.shape)
        self.walls = [np.r_[a[0], (a[1:] + a[:-1]) / 2, a[-1]] for a in axes]  # of the cells

    @staticmethod
    def even(lower: Array, upper: Array, nodes: int) -> "Lattice":
        spans = zip(lower, upper, _counts(upper - lower, nodes), strict=True)
        return Lattice([_padded(np.linspace(*span)) for span in spans])

    def graded(self, roughness: list[Array], nodes: int) -> "Lattice":
        """A lattice that evens out Σ (the change of ∂u/∂x_i at a node)² · volume, given by i."""
        ends = [axis[[1, -2]] for axis in self.axes]
        masses = []
        for i, rough in enumerate(roughness):
            # That sum is h³·∫u″² for a slice of width h, so its cube root adds up along the axis.
            mass = np.cbrt(rough.sum(tuple(j for j in range(self.d) if j != i)))[1:-1]
            masses.append(ndimage.convolve1d(mass, [0.25, 0.5, 0.25], mode="nearest") + 1e-100)
        lengths = np.array([high - low for low, high in ends])
        needs = np.array([mass.sum() for mass in masses]) ** 1.5
        counts = _counts(needs / needs.sum() + _EVEN_SHARE * lengths / lengths.sum(), nodes)
        axes = []
        for walls, (low, high), mass, count in zip(self.walls, ends, masses, counts, strict=True):
            walls = walls[1:-1].clip(low, high)
            even = np.diff(walls) / (high - low)
            total = np.r_[0, ((1 - _EVEN_SHARE) * mass / mass.sum() + _EVEN_SHARE * even).cumsum()]
            steps = np.diff(np.interp(np.linspace(0, total[-1], count), total, walls))
            steps = steps.clip(_FINEST * max(high - low, abs(low), abs(high)))
            inner = low + steps.cumsum()[:-1] * ((high - low) / steps.sum())
            axes.append(_padded(np.r_[low, inner, high]))
        return Lattice(axes)

    def along(self, i: int, values: Array) -> Array:
        """Values for the nodes or edges of axis i, ready to broadcast."""
        return values.reshape([-1 if j == i else 1 for j in range(self.d)])

    def ends(self, i: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """Indices of the first and the second node of every edge along axis i."""
        before = (slice(None),) * i
        return (*before, slice(None, -1)), (*before, slice(1, None))

    def lengths(self, i: int) -> Array:
        return self.along(i, np.diff(self.axes[i]))

    def widths(self, i: int) -> Array:
        return self.along(i, np.diff(self.walls[i]))

    @cached_property
    def volumes(self) -> Array:
        return reduce(np.multiply, (self.widths(i) for i in range(self.d)))

    def points(self) -> Array:
        """[*shape, d]."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), -1)

    def changes(self, i: int, flux: Array) -> Array:
        """At each node, the flux on its second edge along axis i less that on its first."""
        return np.diff(flux, axis=i, prepend=flux.take([0], i), append=flux.take([-1], i))

    def beside(self, i: int, values: Array) -> tuple[Array, Array]:
        """At each node, the values on the edges before and after it along axis i, or 0."""
        none = np.zeros_like(values.take([0], i))
        return np.concatenate([none, values], i), np.concatenate([values, none], i)

    def at_nodes(self, i: int, values: Array) -> Array:
        """From values on the edges along axis i."""
        before, after = self.beside(i, values)
        return (before + after) / 2

    def divergence(self, fluxes: list[Array]) -> Array:
        return sum(self.changes(i, flux) / self.widths(i) for i, flux in enumerate(fluxes))  # type: ignore[return-value]

    def cell_of(self, x: Array) -> tuple[NDArray[np.intp], ...]:
        return tuple(np.searchsorted(w[1:-1], t) for w, t in zip(self.walls, x.T, strict=True))

    def cell_boxes(self, cells: tuple[NDArray[np.intp], ...]) -> tuple[Array, Array]:
        """Their lower corners and their sides, [N, d]."""
        lower, upper = (
            np.stack([walls[at + side] for walls, at in zip(self.walls, cells, strict=True)], 1)
            for side in (0, 1)
        )
        return lower, upper - lower

    def smooth_coefficients(self, values: Array) -> Array:
        """Of the quadratic spline through values at the nodes. Along a `kinked` axis that could
        overshoot by far, so there it is Schoenberg's, which only passes near them."""
        for i, axis in enumerate(self.axes):
            knots = _knots(axis)
            if i in self.kinked:
                values = make_interp_spline(axis, values, 1, axis=i)(
                    (knots[1:-2] + knots[2:-1]) / 2
                )
            else:
                values = np.moveaxis(make_interp_spline(axis, values, 2, knots, axis=i).c, 0, i)
        return np.ascontiguousarray(values)

    def smooth(self, coefficients: Array) -> NdBSpline:
        return NdBSpline(tuple(map(_knots, self.axes)), coefficients, 2)

    def linear(self, values: Array) -> RegularGridInterpolator:
        return RegularGridInterpolator(self.axes, values, bounds_error=False, fill_value=None)

    def component(self, i: int, flux: Array) -> NdBSpline:
        """Quadratic along axis i and linear across it, so that the divergence of d such splines
        is `linear(divergence(fluxes))`."""
        knots = [np.r_[a[0], a, a[-1]] for a in self.axes]
        knots[i] = np.r_[knots[i][0], knots[i], knots[i][-1]]
        padded = np.concatenate([flux.take([0], i), flux, flux.take([-1], i)], i)
        return NdBSpline(tuple(knots), padded, tuple(1 + (j == i) for j in range(self.d)))


def extended(values: Array, known: Mask) -> Array:
    """With each unknown or non-finite value replaced by the nearest known one."""
    known = known & np.isfinite(values)
    if not known.any():
        return np.zeros_like(values)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def prolonged(lattice: Lattice, values: Array, known: Mask) -> Array:
    """Like `extended`, but the first layers of unknown values go on with the known ones' slope."""
    values = np.where(known, values, np.nan)
    for _ in range(_PROLONGED):
        total, count = np.zeros_like(values), np.zeros_like(values)
        for i, way in product(range(lattice.d), (1, -1)):
            rows, sums, counts = (np.moveaxis(a, i, -1)[..., ::way] for a in (values, total, count))
            steps = np.diff(lattice.axes[i][::way])
            guess = rows[..., 1:-1] + np.diff(rows[..., :-1]) * (steps[1:] / steps[:-1])
            sums[..., 2:] += np.nan_to_num(guess)
            counts[..., 2:] += np.isfinite(guess)
        np.divide(total, count, out=values, where=np.isnan(values) & (count > 0))
    return extended(values, np.isfinite(values))


def second_differences(values: Array) -> list[Array]:
    return [ndimage.convolve1d(values, [1, -2, 1], i, mode="nearest") for i in range(values.ndim)]


def bends(values: Array) -> Array:
    return np.abs(second_differences(values)).sum(0)


def _counts(weights: Array, nodes: int) -> list[int]:
    """Nodes for each axis, in proportion to the weights, with about that many in all."""
    counts, left = [0] * len(weights), float(nodes)
    order = np.argsort(weights)
    for rank, i in enumerate(order):
        rest = weights[order[rank:]] / weights[i]
        counts[i] = max(_LEAST_NODES, round((left / rest.prod()) ** (1 / len(rest))))
        left /= counts[i]
    return counts


def _padded(axis: Array) -> Array:
    return np.r_[2 * axis[0] - axis[1], axis, 2 * axis[-1] - axis[-2]]


def _knots(axis: Array) -> Array:
    return np.r_[[axis[0]] * 3, (axis[1:-2] + axis[2:-1]) / 2, [axis[-1]] * 3]
