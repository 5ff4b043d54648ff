"""Solutions on grids that halve their cells, each started from the one before."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator

from benchmarks.mesh.active_set import Linear, multigrid, solve_between
from benchmarks.mesh.volumes import Axes, BoxProblem, Volumes, on_grid


@dataclass
class Nodal:
    axes: Axes  # in time, the times come last
    u: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return RegularGridInterpolator(self.axes, self.u)(points)


def halved(array: np.ndarray, axis: int = 0) -> np.ndarray:
    twice = np.moveaxis(array, axis, 0).repeat(2, 0)
    return np.moveaxis((twice[:-1] + twice[1:]) / 2, 0, axis)


def refinements(
    problem: BoxProblem,
    axes: Axes,
    samples: int = 1,
    tolerance: float = 1e-3,
    linear: Linear = multigrid,
) -> Iterator[Nodal]:
    """Without end. The first grid must be coarse, since it has no good start."""
    u = np.zeros([len(axis) for axis in axes])
    while True:
        if problem.duration is None:
            cells = Volumes(problem, axes, samples)
            u = solve_between(
                cells.matrix, cells.load, cells.limits(), u.ravel(), tolerance, linear
            )
            u = u.reshape(cells.shape)
            del cells
            yield Nodal(axes, u)
            for axis in range(u.ndim):
                u = halved(u, axis)
        else:
            cells = Volumes(problem, axes[:-1], samples)
            yield Nodal(axes, _march(cells, axes[-1], tolerance, linear))
        axes = [halved(axis) for axis in axes]


def _march(cells: Volumes, times: np.ndarray, tolerance: float, linear: Linear) -> np.ndarray:
    """BDF2 with steps of any length, after one step of implicit Euler."""
    assert cells.problem.initial is not None
    states, steps = [on_grid(cells.problem.initial, cells.axes).ravel()], np.diff(times)
    for n, step in enumerate(steps):
        ratio = step / steps[n - 1] if n else 0.0
        now, before = states[-1], states[max(n - 1, 0)]
        past = (1 + ratio) * now - ratio**2 / (1 + ratio) * before
        mass = cells.volumes / step
        matrix = cells.matrix + sparse.diags(mass * (1 + 2 * ratio) / (1 + ratio), format="csr")
        start, limits = now + ratio * (now - before), cells.limits(times[n + 1])
        states.append(
            solve_between(matrix, cells.load + mass * past, limits, start, tolerance, linear)
        )
    return np.stack(states, -1).reshape(*cells.shape, -1)
