"""What a table of 1,000 x 1,000 values adds to a run: python -m benchmarks.tables.

Each form gets a run in a process of its own, and so does the same obstacle as a formula.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SIDE = 1000
FORMULA = "0.3*sin(9*x)*cos(7*y) - x^2 - y^2"


def _write(folder: Path) -> dict[str, str]:
    def height(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 0.3 * np.sin(9 * x) * np.cos(7 * y) - x**2 - y**2

    x, y = np.meshgrid(*[np.linspace(-1, 1, SIDE)] * 2, indexing="ij")
    np.save(folder / "array.npy", height(x, y))
    np.savetxt(folder / "array.txt", height(x, y))
    random = np.random.default_rng(0)
    grid = random.permutation(np.column_stack([x.ravel(), y.ravel()]))
    for name, points in (("rows", grid), ("scattered", random.uniform(-1, 1, grid.shape))):
        rows = np.column_stack([points, height(*points.T)])
        np.savetxt(folder / f"{name}.csv", rows, "%.17g", ",", header="x,y,z", comments="")
    return {
        "`.npy`": "array.npy",
        "A bare array as text": "array.txt",
        "Rows on a grid, shuffled": "rows.csv",
        "Scattered rows": "scattered.csv",
    }


def _cost(folder: Path, obstacle: str, steps: int) -> np.ndarray:
    """CPU seconds and peak MB of a run."""
    problem = folder / "problem.yaml"
    problem.write_text(f"d: 2\ndomain: {{shape: box, lower: -1, upper: 1}}\nobstacle: {obstacle}")
    words = ["train", str(problem), "threads=1", f"hydra.run.dir={tempfile.mkdtemp(dir=folder)}"]
    words += [f"train.steps={steps}", "evaluation.figures=false"] * bool(steps)
    command = [sys.executable, "-m", "benchmarks.peak", sys.executable, "-m", "deepobstacle"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    gigabytes = float(subprocess.check_output([*command, *words]))
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return np.array([seconds, 1000 * gigabytes])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=0, help="instead of a default run")
    steps = parser.parse_args().steps
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        forms, base = _write(folder), _cost(folder, FORMULA, steps)
        print(f"With a formula: {base[0]:.1f} s, {base[1]:.0f} MB\n")
        print("| Form | CPU seconds added | Peak MB added |\n|---|---|---|")
        for form, file in forms.items():
            seconds, megabytes = _cost(folder, file, steps) - base
            print(f"| {form} | {seconds:.1f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
