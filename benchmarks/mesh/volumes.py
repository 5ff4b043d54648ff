"""Finite volumes of second order around the nodes of a tensor-product grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import torch
from scipy import sparse

from deepobstacle.config.compose import compose
from deepobstacle.config.source import problem_source
from deepobstacle.problem.build import build_problem, scope_of
from deepobstacle.problem.parts.entries import has_parts
from deepobstacle.problem.parts.part import Part, read_parts
from deepobstacle.problem.reading import Reader
from deepobstacle.runs.base import problem_keys
from deepobstacle.runs.tables import name_tables, read_tables

Function = Callable[[torch.Tensor], torch.Tensor]
Axes = Sequence[np.ndarray]
_ROWS = 1 << 16  # points at a time
_HAIR = 1e-9  # of the box's size


@dataclass
class BoxProblem:
    """The diffusion is a scalar, and only the boundary values depend on time."""

    box: list[tuple[float, float]]
    faces: list[Part]  # the lower face of each axis, then the upper ones
    obstacles: dict[int, Function]  # 1 for the lower, −1 for the upper
    force: Function | None = None
    coefficients: dict[str, Function] = field(default_factory=dict)
    duration: float | None = None
    initial: Function | None = None
    exact: Function | None = None

    @staticmethod
    def read(name: str, *overrides: str) -> "BoxProblem":
        """From an example's name, or the path of a problem file."""
        keys = problem_keys(compose(problem_source(name), overrides), {})
        tables = read_tables(keys, name_tables(keys), {})
        problem, exact = build_problem(keys, tables)
        box, operator = problem.whole, problem.operator
        parts = [Part("boundary", value=problem.boundary)]
        if has_parts(keys["boundary"]):
            reader = Reader(scope_of(keys, tables), box.d, timed=problem.duration is not None)
            parts = read_parts(keys, box, reader)
        if any(part.where or part.obstacle for part in parts):
            raise ValueError("the mesh solver takes values or fluxes on whole faces")
        by_face = {part.face: part for part in parts}
        return BoxProblem(
            list(zip(box.lower.tolist(), box.upper.tolist(), strict=True)),
            [by_face.get(face) or by_face[None] for face in range(2 * box.d)],
            problem.obstacles,
            problem.force,
            {key: getattr(operator, key) for key in operator.data},
            problem.duration,
            problem.initial,
            exact,
        )


def on_grid(function: Function, axes: Axes, time: float | None = None) -> np.ndarray:
    """With the grid's shape, and one more axis if the function gives vectors."""
    shape, pieces = tuple(map(len, axes)), []
    for start in range(0, math.prod(shape), _ROWS):
        indices = np.unravel_index(np.arange(start, min(start + _ROWS, math.prod(shape))), shape)
        columns = [axis[index] for axis, index in zip(axes, indices, strict=True)]
        columns += [] if time is None else [np.full(len(columns[0]), time)]
        pieces.append(function(torch.from_numpy(np.column_stack(columns))).numpy())
    return np.concatenate(pieces).reshape(shape + pieces[0].shape[1:])


class Volumes:
    """matrix·u = load + λ at the nodes, with low ≤ u ≤ high. Arrays are flat.

    Data that may jump is averaged over `samples` points along each axis of a volume, and with more
    than one, an obstacle's jump on a line of nodes counts with its inner side.
    """

    def __init__(self, problem: BoxProblem, axes: Axes, samples: int = 1):
        self.problem, self.axes, self._samples = problem, axes, samples
        self.shape, self._start = tuple(map(len, axes)), None if problem.duration is None else 0.0
        self._walls = [np.r_[a[0], (a[:-1] + a[1:]) / 2, a[-1]] for a in axes]
        self._widths = [np.diff(walls) for walls in self._walls]
        self.volumes = _outer(self._widths).ravel()
        self.load = self.volumes * self._mean(problem.force, 0.0).ravel()
        sink = self.volumes * self._mean(problem.coefficients.get("reaction"), 0.0).ravel()
        for face, part in enumerate(problem.faces):
            place, points = self._face(face)
            for total, function in ((self.load, part.flux), (sink, part.transfer)):
                if function is not None:
                    values = on_grid(function, points, self._start) * self._areas(face % len(axes))
                    total.reshape(self.shape)[place] += values
        self.matrix = self._assemble(sink)
        self._obstacles = [-sign * self._depth(sign) for sign in (1, -1)]

    def limits(self, time: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The obstacles. Where the boundary has values, both equal them."""
        low, high = (obstacle.copy() for obstacle in self._obstacles)
        for face, part in enumerate(self.problem.faces):
            if part.value is not None:
                place, points = self._face(face)
                low[place] = high[place] = on_grid(part.value, points, time)
        return low.ravel(), high.ravel()

    def _depth(self, sign: int) -> np.ndarray:
        if (obstacle := self.problem.obstacles.get(sign)) is None:
            return np.full(self.shape, np.inf)
        depth = -sign * on_grid(obstacle, self.axes, self._start)
        for signs in product((-1, 1), repeat=len(self.axes)) if self._samples > 1 else ():
            # Unequal, so that they also leave a diagonal.
            shifts = _HAIR * np.array(signs) * np.arange(1, len(signs) + 1)
            moved = [a + shift * np.ptp(a) for a, shift in zip(self.axes, shifts, strict=True)]
            depth = np.fmin(depth, -sign * on_grid(obstacle, moved, self._start))
        return depth

    def _face(self, face: int) -> tuple[tuple[Any, ...], Axes]:
        upper, axis = divmod(face, len(self.axes))
        place = self._along(axis, slice(-1, None) if upper else slice(1))
        return place, [a[rows] for a, rows in zip(self.axes, place, strict=True)]

    def _along(self, axis: int, rows: slice) -> tuple[slice, ...]:
        return tuple(rows if i == axis else slice(None) for i in range(len(self.axes)))

    def _areas(self, axis: int) -> np.ndarray:
        return _outer([np.ones(1) if i == axis else w for i, w in enumerate(self._widths)])

    def _mean(self, function: Function | None, absent: float, across: int = -1) -> np.ndarray:
        """Over each volume, or over each inner wall `across` that axis."""
        if function is None:
            return np.array(absent)
        shares = (np.arange(self._samples) + 0.5) / self._samples
        choices = [
            [walls[1:-1]] if i == across else [walls[:-1] + s * np.diff(walls) for s in shares]
            for i, walls in enumerate(self._walls)
        ]
        grids = list(product(*choices))
        total = sum(on_grid(function, grid, self._start) for grid in grids)
        return total.reshape(total.shape[: len(self.axes)]) / len(grids)

    def _assemble(self, sink: np.ndarray) -> sparse.csr_matrix:
        diagonal, bands, offsets = sink.reshape(self.shape), [], []
        diffusion, velocity = map(self.problem.coefficients.get, ("diffusion", "velocity"))
        for axis, nodes in enumerate(self.axes):
            first, second = self._along(axis, slice(-1)), self._along(axis, slice(1, None))
            lengths = np.diff(nodes).reshape(-1, *[1] * (len(self.axes) - axis - 1))
            conducts = self._areas(axis) / lengths * self._mean(diffusion, 1.0, axis)
            carries = 0.0
            if velocity is not None:  # central: each end of an edge gets half of b·∇u on it
                along = self._mean(lambda x, i=axis: velocity(x)[:, i], 0.0, axis)
                carries = self._areas(axis) * along / 2
            offset = math.prod(self.shape[axis + 1 :])
            for rows, weight in ((first, conducts - carries), (second, conducts + carries)):
                diagonal[rows] += weight
                band = np.zeros(self.shape)
                band[first] = -weight
                bands.append(band.ravel()[:-offset])
            offsets += [offset, -offset]
        return sparse.diags([diagonal.ravel(), *bands], [0, *offsets], format="csr")


def _outer(factors: Axes) -> np.ndarray:
    return reduce(np.multiply.outer, factors)
