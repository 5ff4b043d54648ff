"""The obstacle problem for nodal values: finite volumes, an active set method and multigrid."""

from collections.abc import Callable
from itertools import product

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

    `lengths` are those of the edges, which the boundary may cut short, and the slopes are times
    their `conductances`. `sink`·volume is added to the diagonal, and `rest` to the whole matrix.
    """

    def __init__(
        self,
        lattice: Lattice,
        free: Mask,
        lengths: list[Array],
        conductances: list[Array] | None = None,
        sink: Array | None = None,
        rest: sparse.csr_matrix | None = None,
    ):
        self._lattice, self._free, self._lengths = lattice, free, lengths
        self._definite, bands, offsets = rest is None and (sink is None or sink.min() >= 0), [], []
        self._uneven = rest is not None or any(part.size > 1 for part in conductances or ())
        diagonal = np.zeros(lattice.shape) if sink is None else sink * lattice.volumes
        for i, length in enumerate(lengths):
            first, second = lattice.ends(i)
            band = np.zeros(lattice.shape)
            band[first] = (lattice.volumes / lattice.widths(i))[first] / length
            band[first] *= conductances[i] if conductances else 1
            diagonal[first] += band[first]
            diagonal[second] += band[first]
            offsets.append(int(np.prod(lattice.shape[i + 1 :])))
            bands.append(-band.ravel()[: -offsets[-1]])
        whole = sparse.diags(
            [diagonal.ravel(), *bands, *bands], [0, *offsets, *(-k for k in offsets)], format="csr"
        )
        if rest is not None:
            whole, diagonal = whole + rest, diagonal + rest.diagonal().reshape(lattice.shape)
        self._matrix = whole[free.ravel()][:, free.ravel()]
        self.diagonal = diagonal

    def slopes(self, z: Array) -> list[Array]:
        """On the edges along each axis."""
        return [np.diff(z, axis=i) / length for i, length in enumerate(self._lengths)]

    def solve(self, load: Array, tolerance: float) -> Array:
        """z with −div(slopes) = load."""
        return self._spread(self._solve(self._matrix, self._gather(load), tolerance))

    def solve_between(self, load: Array, bounds: Array, start: Array) -> tuple[Array, Array]:
        """z between the two bounds, and λ with −div(slopes) = load + λ that is 0 off them."""
        matrix, right, diagonal = self._matrix, self._gather(load), self.diagonal[self._free]
        (low, high), z = bounds[:, self._free], start[self._free]
        # A defect along a whole free boundary spoils the flux by more, and most where A is small.
        settled = _SETTLED / (max(self._lattice.shape) ** 0.5 if self._uneven else 1)
        for _ in range(_ROUNDS):
            for _ in range(_SWEEPS):
                z = (z + 0.85 * (right - matrix @ z) / diagonal).clip(low, high)
            moving = (low < z) & (z < high)
            if moving.any():
                unmet = (right - matrix @ z)[moving]
                z[moving] += self._solve(matrix[moving][:, moving], unmet, 1e-3)
            image = matrix @ z
            defect = z - (z + (right - image) / diagonal).clip(low, high)
            if diagonal @ defect**2 <= settled**2 * abs(z @ image):
                break
        force = np.where(z <= low, (image - right).clip(0), 0)
        force += np.where(z >= high, (image - right).clip(None, 0), 0)
        return self._spread(z.clip(low, high)), self._spread(force) / self._lattice.volumes

    def _solve(self, matrix: sparse.csr_matrix, right: Array, tolerance: float) -> Array:
        size, scale = np.abs(right).max(), matrix.diagonal().mean()
        if not size > 0:
            return np.zeros_like(right)
        matrix, right = matrix / scale, right / size  # pyamg has absolute thresholds
        if len(right) <= _DIRECT or matrix.nnz <= 3 * len(right):
            return spsolve(matrix.tocsc(), right) * (size / scale)
        # Without its second pass, the coarsening fails where the conductances jump.
        coarsening = "RS", {"second_pass": self._uneven}
        levels = pyamg.ruge_stuben_solver(
            matrix, CF=coarsening, max_coarse=300, coarse_solver="splu"
        )
        method = "cg" if self._definite else "fgmres"
        return levels.solve(right, tol=tolerance, accel=method, maxiter=60) * (size / scale)

    def _gather(self, load: Array) -> Array:
        return (load * self._lattice.volumes)[self._free]

    def _spread(self, values: Array) -> Array:
        whole = np.zeros(self._lattice.shape)
        whole[self._free] = values
        return whole


def probed(
    apply: Callable[[Array], Array], shape: tuple[int, ...], diagonals: bool
) -> sparse.csr_matrix:
    """The matrix of a linear map in which a node feels only its neighbours along the axes, or also
    those on the `diagonals`. These all get different colours, and each colour is applied once."""
    d = len(shape)
    moves = np.array([m for m in product((-1, 0, 1), repeat=d) if diagonals or np.abs(m).sum() < 2])
    steps = 3 ** np.arange(d) if diagonals else 1 + np.arange(d)
    colours = np.tensordot(steps, np.indices(shape), 1) % len(moves)
    images = np.stack([apply(1.0 * (colours == colour)).ravel() for colour in range(len(moves))])
    rows, bands = np.arange(colours.size), []
    offsets = moves @ [int(np.prod(shape[i + 1 :])) for i in range(d)]
    for move, offset in zip(moves, offsets, strict=True):
        band = images[(colours.ravel() + move @ steps) % len(moves), rows]
        bands.append(band[max(-offset, 0) : len(band) - max(offset, 0)])
    return sparse.diags(bands, offsets, format="csr")
