"""Makes the tables in benchmarks/reference: python -m benchmarks.references [--check] [NAME ...].

Each holds a mesh solution at 2,000 uniform points. Its accuracy is estimated from the changes over
the last three grids.
"""

import argparse
import math
import time
from collections import deque
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import torch

from benchmarks.accuracy import FILES
from benchmarks.harness import HERE, short, table, table_error
from benchmarks.mesh.solve import Nodal, refinements
from benchmarks.mesh.volumes import BoxProblem
from deepobstacle.config.compose import compose
from deepobstacle.problem.build import build_problem
from deepobstacle.problem.parts.part import Part
from deepobstacle.runs.base import problem_keys

POINTS = 2000
_DEPTH = 20.0  # the slit's grid ends at log r = −this
_POST, _BLADE = 0.001**0.5, 1 / 127


def _cells(*pieces: float) -> np.ndarray:
    """From a place, a number of equal cells, a place, and so on."""
    spans = zip(pieces[:-2:2], pieces[2::2], pieces[1::2], strict=True)
    return np.r_[pieces[0], *(np.linspace(a, b, int(n) + 1)[1:] for a, b, n in spans)]


def _poles(*starts: int) -> np.ndarray:
    """The tent's solution is singular at the corners of its poles."""
    near = np.add.outer(starts, [-2, -1, -0.5, -0.2, 0, 0.2, 0.8, 1, 1.2, 1.5, 2, 3])
    return np.union1d(near, [0, 2, 11.5, 21.5, 31.5, 34])


@dataclass
class Mesh:
    """The first grid has 16 equal cells along each axis that is not given. Its lines follow the
    jumps of the data."""

    halvings: int = 6
    axes: dict[int, np.ndarray] = field(default_factory=dict)
    samples: int = 1


def _start(duration: float, steps: int) -> np.ndarray:
    """Short steps first, where a solution changes like √t."""
    return duration * np.linspace(0, 1, steps + 1) ** 2


MESHES = {
    "bearing": Mesh(),
    "bessel": Mesh(),
    "cheng_two": Mesh(5, dict.fromkeys((0, 1), _cells(0, 30, 1)), samples=4),
    "dam": Mesh(6, {1: _cells(0, 18, 24)}),
    "eggs": Mesh(7, dict.fromkeys((0, 1), _cells(0, 12, 1))),
    "layers": Mesh(samples=2),
    "melting": Mesh(4, {0: _cells(0, 12, 0.75, 2, 1), 2: _start(0.25, 8)}),
    "oxygen": Mesh(7, {1: _start(0.2, 16)}),
    "plume": Mesh(5, {0: _cells(0, 48, 3)}),
    "posts": Mesh(
        5,
        {
            0: _cells(0, 2, 0.075, 4, 0.13, 2, 0.2, 4, 0.5, 2, 0.56, 16, 0.64, 2, 0.7, 3, 1),
            1: _cells(
                *(0, 3, 0.25 - _POST, 12, 0.25 + _POST, 5, 0.53, 3, 0.56, 1, 0.57 - _BLADE),
                *(3, 0.57 + _BLADE, 12, 0.64, 2, 0.7, 3, 1),
            ),
        },
        samples=2,
    ),
    "rough_ground": Mesh(),
    "sine_hill": Mesh(),
    "slit": Mesh(
        5, {0: _cells(-_DEPTH, 3, -6, 4, -2, 3, -1, 12, 0), 1: _cells(0, 32, math.pi, 8, math.tau)}
    ),
    "spiral": Mesh(6, dict.fromkeys((0, 1), _cells(-1, 3, -0.6, 16, 0.6, 3, 1))),
    "staircase": Mesh(samples=2),
    "strip": Mesh(4, {0: _cells(0, 160, 40)}),
    "tent": Mesh(5, dict.fromkeys((0, 1), _poles(6, 16, 26)), samples=2),
    "torsion": Mesh(),
    "two_obstacles": Mesh(),
}


def _slit() -> BoxProblem:
    """In log r and the angle from the slit, it is Laplace's equation on a box."""
    disc = build_problem(problem_keys(compose(None, ["domain=slit"]), {}))[0]

    def obstacle(y: torch.Tensor) -> torch.Tensor:
        return disc.obstacles[1](y[:, :1].exp() * torch.stack([-y[:, 1].sin(), y[:, 1].cos()], 1))

    faces = [Part("boundary", value=lambda y: 0 * y[:, 0])] * 4
    return BoxProblem([(-_DEPTH, 0), (0, math.tau)], faces, {1: obstacle})


def _from_disc(x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.log(np.hypot(*x.T)), np.arctan2(-x[:, 0], x[:, 1]) % math.tau])


def solutions(name: str, halvings: int) -> tuple[list[Nodal], np.ndarray]:
    """On the last three grids, and the table's points."""
    problem = _slit() if name == "slit" else BoxProblem.read(str(FILES.get(name, name)))
    box = problem.box + [(0, problem.duration)] * (problem.duration is not None)
    mesh = MESHES[name]
    axes = [mesh.axes.get(i, _cells(low, 16, high)) for i, (low, high) in enumerate(box)]
    last = deque(islice(refinements(problem, axes, mesh.samples), halvings + 1), maxlen=3)
    random = np.random.default_rng(0)
    if name == "slit":
        x = random.uniform(-1, 1, (2 * POINTS, 2))
        return list(last), x[np.hypot(*x.T) < 0.999999][:POINTS].round(7)
    return list(last), random.uniform(*np.transpose(box), (POINTS, len(box))).round(7)


def _row(name: str, write: bool) -> list[str]:
    started = time.monotonic()
    grids, x = solutions(name, MESHES[name].halvings)
    place = _from_disc if name == "slit" else np.asarray
    coarse, middle, fine = (grid(place(x)) for grid in grids)
    earlier, change = (
        np.linalg.norm(c) / np.linalg.norm(fine) for c in (coarse - middle, middle - fine)
    )
    # What further halvings would add, at the rate seen but at no more than second order.
    rate = min(earlier / change, 4)
    accuracy = short(change / (rate - 1)) if rate > 1 else "unsettled"
    path = HERE / "reference" / f"{name}.csv"
    stored = table_error(lambda y: grids[-1](place(y)), name) if path.exists() else None
    if write:
        names = [f"x{i + 1}" for i in range(x.shape[1])]
        names[-1] = "t" if name in ("melting", "oxygen") else names[-1]
        rows, header = np.column_stack([x, fine]), ",".join([*names, "u"])
        np.savetxt(path, rows, "%.9g", ",", header=header, comments="")
    cells = " × ".join(f"{len(axis) - 1:,}" for axis in grids[-1].axes)
    seconds = f"{time.monotonic() - started:.0f}"
    return [f"`{name}`", cells, short(change), accuracy, short(stored), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MESHES))
    parser.add_argument("--check", action="store_true", help="leave the stored tables as they are")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MESHES):
        parser.error(f"no reference is called {unknown.pop()}")
    header = ["Problem", "Cells", "Last change", "Accuracy", "From the stored table", "Seconds"]
    print(table(header, []), end="")
    for name in arguments.names or MESHES:
        print("|", " | ".join(_row(name, not arguments.check)), "|", flush=True)


if __name__ == "__main__":
    main()
