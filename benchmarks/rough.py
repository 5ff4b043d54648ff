"""Makes the example rough_ground's table: python -m benchmarks.rough."""

import numpy as np

from deepobstacle.resources import EXAMPLES

NODES = 101  # along a side
WAVES = (2, 16)  # the fewest and the most along a side
HURST, ROUGHNESS = 0.8, 0.02  # the surface's exponent, and its root mean square


def surface(axis: np.ndarray) -> np.ndarray:
    """Self-affine, with random phases."""
    k = np.mgrid[0 : WAVES[1] + 1, -WAVES[1] : WAVES[1] + 1].reshape(2, -1)
    size = np.hypot(*k)
    heights, random = np.zeros((len(axis), len(axis))), np.random.default_rng(0)
    for a, b in k.T[(WAVES[0] <= size) & (size <= WAVES[1])]:
        phase = 2 * np.pi * (a * axis[:, None] + b * axis + random.random())
        heights += np.hypot(a, b) ** -(1 + HURST) * np.cos(phase)
    return (ROUGHNESS / heights.std() * heights).round(6)


def main() -> None:
    axis = np.linspace(0, 1, NODES)
    heights = surface(axis)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    rows = np.column_stack([x.ravel(), y.ravel(), heights.ravel()])
    np.savetxt(EXAMPLES / "rough_ground.csv", rows, "%.2f,%.2f,%.6f", header="x,y,z", comments="")


if __name__ == "__main__":
    main()
