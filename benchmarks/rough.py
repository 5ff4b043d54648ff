"""Makes the example rough_ground's table and its reference: python -m benchmarks.rough."""

import numpy as np
import skfem
from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator

from benchmarks.fem import solve_on_mesh
from benchmarks.harness import HERE
from deepobstacle.resources import EXAMPLES

NODES, CELLS = 101, 400  # along a side: of the table, and of the mesh
WAVES = (2, 16)  # the fewest and the most along a side
HURST, ROUGHNESS = 0.8, 0.02  # the surface's exponent, and its root mean square
DEPTH, FORCE = 0.06, -5.0  # as in examples/rough_ground.yaml


def surface(axis: np.ndarray) -> np.ndarray:
    """Self-affine, with random phases."""
    k = np.mgrid[0 : WAVES[1] + 1, -WAVES[1] : WAVES[1] + 1].reshape(2, -1)
    size = np.hypot(*k)
    heights, random = np.zeros((len(axis), len(axis))), np.random.default_rng(0)
    for a, b in k.T[(WAVES[0] <= size) & (size <= WAVES[1])]:
        phase = 2 * np.pi * (a * axis[:, None] + b * axis + random.random())
        heights += np.hypot(a, b) ** -(1 + HURST) * np.cos(phase)
    return (ROUGHNESS / heights.std() * heights).round(6)


def reference(ground: RectBivariateSpline, cells: int, points: np.ndarray) -> np.ndarray:
    axis = np.linspace(0, 1, cells + 1)
    mesh = skfem.MeshTri.init_tensor(axis, axis)
    u = solve_on_mesh(mesh, lambda x: ground.ev(*x) - DEPTH, FORCE)[1]
    on_grid = u[np.lexsort(mesh.p[::-1])].reshape(cells + 1, cells + 1)
    return RegularGridInterpolator((axis, axis), on_grid)(points)


def main() -> None:
    axis = np.linspace(0, 1, NODES)
    heights = surface(axis)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    rows = np.column_stack([x.ravel(), y.ravel(), heights.ravel()])
    np.savetxt(EXAMPLES / "rough_ground.csv", rows, "%.2f,%.2f,%.6f", header="x,y,z", comments="")
    ground = RectBivariateSpline(axis, axis, heights)
    points = np.random.default_rng(1).random((2000, 2)).round(7)
    coarse, fine = (reference(ground, cells, points) for cells in (CELLS // 2, CELLS))
    path = HERE / "reference" / "rough_ground.csv"
    np.savetxt(path, np.column_stack([points, fine]), "%.8g", ",", header="x1,x2,u", comments="")
    change = np.linalg.norm(fine - coarse) / np.linalg.norm(fine)
    print(f"With half as many cells along a side, the reference changes by {change:.1e}.")


if __name__ == "__main__":
    main()
