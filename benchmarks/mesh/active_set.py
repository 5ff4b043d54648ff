"""A primal-dual active set method, with pyamg for its linear systems."""

from collections.abc import Callable

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.linalg import cg, spsolve

_DIRECT = 1000  # unknowns up to which a factorisation is faster
_SWEEPS = 20  # of projected Jacobi, which moves the free boundary for far less than a solve
_ROUNDS = 100
_ROUGHLY = 1e-3  # a linear solve's residual: the next round mends what is left
Linear = Callable[[sparse.csr_matrix, np.ndarray], np.ndarray]


def solve_between(
    matrix: sparse.csr_matrix,
    load: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    start: np.ndarray,
    tolerance: float,
    linear: Linear,
) -> np.ndarray:
    """Ends when a round changes u by less than `tolerance` times its distance from the start."""
    (low, high), diagonal = limits, matrix.diagonal()
    u = start = start.clip(low, high)

    def trial(share: float) -> np.ndarray:
        return u + share * (load - matrix @ u) / diagonal

    for _ in range(_ROUNDS):
        before = u
        for _ in range(_SWEEPS):
            u = trial(0.8).clip(low, high)
        aim = trial(1.0)
        free = (low < aim) & (aim < high)
        u = np.where(free, u, aim.clip(low, high))
        if free.any():
            u[free] += linear(matrix[free][:, free], (load - matrix @ u)[free])
        u = u.clip(low, high)
        enough = max(tolerance * np.linalg.norm(u - start), 1e-12 * np.linalg.norm(u))
        if np.linalg.norm(u - before) <= enough:
            return u
    raise RuntimeError("the active set did not settle")


def conjugate_gradients(matrix: sparse.csr_matrix, right: np.ndarray) -> np.ndarray:
    """With few nodes along an axis, as from d = 3 on, this ends before multigrid is set up."""
    return cg(matrix, right, rtol=_ROUGHLY)[0]


def multigrid(matrix: sparse.csr_matrix, right: np.ndarray) -> np.ndarray:
    if len(right) <= _DIRECT or matrix.nnz <= 3 * len(right):
        return spsolve(matrix.tocsc(), right)
    if not (size := np.abs(right).max()):
        return right
    scale = matrix.diagonal().mean()  # pyamg has absolute thresholds
    matrix, probe = matrix / scale, np.cos(np.arange(len(right)))
    symmetric = np.allclose(matrix @ probe, matrix.T @ probe)
    levels = pyamg.ruge_stuben_solver(
        matrix, interpolation="direct", max_coarse=300, coarse_solver="splu"
    )
    found = levels.solve(right / size, tol=_ROUGHLY, accel="cg" if symmetric else "bicgstab")
    return found * (size / scale)
