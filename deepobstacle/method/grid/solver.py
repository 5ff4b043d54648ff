"""The obstacle problem for nodal values: finite volumes, an active set method and multigrid."""

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.linalg import spsolve

from deepobstacle.method.grid.lattice import Array, Lattice, Mask

_ROUNDS = 25  # from a coarser grid's solution, a handful is usual
_SWEEPS = 24  # of projected Jacobi, which move the free boundary for far less than a solve
_SETTLED = 1e-4  # the complementarity defect, as a share of the solution's energy norm
_DIRECT = 3000  # unknowns up to which a factorisation is faster than multigrid


class Stiffness:
    """−volume·div(slope) on the `free` nodes, with zero at the far end of edges that leave them.

    `lengths` are those of the edges, which the boundary may cut short (Gibou's symmetric scheme).
    """

    def __init__(self, lattice: Lattice, free: Mask, lengths: list[Array]):
        self._lattice, self._free, self._lengths = lattice, free, lengths
        diagonal, bands, offsets = np.zeros(lattice.shape), [], []
        for i, length in enumerate(lengths):
            first, second = lattice.ends(i)
            band = np.zeros(lattice.shape)
            band[first] = (lattice.volumes / lattice.widths(i))[first] / length
            diagonal[first] += band[first]
            diagonal[second] += band[first]
            offsets.append(int(np.prod(lattice.shape[i + 1 :])))
            bands.append(-band.ravel()[: -offsets[-1]])
        whole = sparse.diags(
            [diagonal.ravel(), *bands, *bands], [0, *offsets, *(-k for k in offsets)], format="csr"
        )
        self._matrix = whole[free.ravel()][:, free.ravel()]
        self.diagonal = diagonal

    def slopes(self, z: Array) -> list[Array]:
        """On the edges along each axis."""
        return [np.diff(z, axis=i) / length for i, length in enumerate(self._lengths)]

    def solve(self, load: Array, tolerance: float) -> Array:
        """z with −div(slopes) = load."""
        return self._spread(_solve(self._matrix, self._gather(load), tolerance))

    def solve_between(self, load: Array, bounds: Array, start: Array) -> tuple[Array, Array]:
        """z between the two bounds, and λ with −div(slopes) = load + λ that is 0 off them."""
        matrix, right, diagonal = self._matrix, self._gather(load), self.diagonal[self._free]
        (low, high), z = bounds[:, self._free], start[self._free]
        for _ in range(_ROUNDS):
            for _ in range(_SWEEPS):
                z = (z + 0.85 * (right - matrix @ z) / diagonal).clip(low, high)
            moving = (low < z) & (z < high)
            if moving.any():
                z[moving] += _solve(matrix[moving][:, moving], (right - matrix @ z)[moving], 1e-3)
            image = matrix @ z
            defect = z - (z + (right - image) / diagonal).clip(low, high)
            if diagonal @ defect**2 <= _SETTLED**2 * (z @ image):
                break
        force = np.where(z <= low, (image - right).clip(0), 0)
        force += np.where(z >= high, (image - right).clip(None, 0), 0)
        return self._spread(z.clip(low, high)), self._spread(force) / self._lattice.volumes

    def _gather(self, load: Array) -> Array:
        return (load * self._lattice.volumes)[self._free]

    def _spread(self, values: Array) -> Array:
        whole = np.zeros(self._lattice.shape)
        whole[self._free] = values
        return whole


def _solve(matrix: sparse.csr_matrix, right: Array, tolerance: float) -> Array:
    size, scale = np.abs(right).max(), matrix.diagonal().mean()
    if not size > 0:
        return np.zeros_like(right)
    matrix, right = matrix / scale, right / size  # pyamg has absolute thresholds
    if len(right) <= _DIRECT or matrix.nnz <= 3 * len(right):
        return spsolve(matrix.tocsc(), right) * (size / scale)
    levels = pyamg.ruge_stuben_solver(matrix, max_coarse=300, coarse_solver="splu")
    return levels.solve(right, tol=tolerance, accel="cg", maxiter=60) * (size / scale)
