"""Error against time on the paper's ball (r0 = 0.9), beside what a user might pick instead.

Ours is the network alone: no grid, and no weight on the far field. Times are those of solving, on
one thread: no start-up and no measuring of errors.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import skfem
import torch
from threadpoolctl import threadpool_limits

from benchmarks import fem, pinn
from benchmarks.harness import OUTPUTS, Result, run, short, table
from deepobstacle.analysis.canvas import canvas
from deepobstacle.problem.domains import Ball
from deepobstacle.problem.radial import RadialObstacle

Point = tuple[str, float, float]  # the solver, seconds, and the relative L² error
SOLVERS = ["default, fewer steps", "default", "accurate", "paper's preset", "DeepXDE", "scikit-fem"]


def _point(name: str, result: Result) -> Point:
    return name, result.report["seconds"], result.error()


def _meshes(d: int, obstacle: RadialObstacle, quick: bool) -> Iterator[Point]:
    def on_array(function: Callable) -> fem.Field:
        return lambda x: (
            function(torch.from_numpy(np.ascontiguousarray(x.reshape(d, -1).T)))
            .numpy()
            .reshape(x.shape[1:])
        )

    for level in range(3, {2: 9, 3: 7}[d] - 2 * quick):
        started = time.perf_counter()
        mesh = skfem.MeshTri.init_circle(level) if d == 2 else skfem.MeshTet.init_ball(level)
        basis, u = fem.solve_on_mesh(mesh.scaled([2.0] * d), on_array(obstacle))
        yield (
            "scikit-fem",
            time.perf_counter() - started,
            fem.relative_error(basis, u, on_array(obstacle.exact)),
        )


def _contest(d: int, quick: bool) -> Iterator[Point]:
    problem, ball = f"domain=ball d={d}", Ball(torch.zeros(d, dtype=torch.float64), 2.0)
    obstacle = RadialObstacle(ball, 0.9)

    def network(name: str, *settings: str) -> Point:
        words = [*problem.split(), *settings, "architecture.grid_nodes=0"]
        return _point(name, run(" ".join(words), *words))

    yield (ours := network(SOLVERS[0], "train.steps=500"))
    if not quick:
        yield (ours := network("default"))
    if not quick and d in (2, 20):
        yield network("accurate", "experiment=accurate", "loss.far_weight=0")
    seconds = round(ours[1])
    if d >= 10:
        # At the presets' own 20,000 points this time would buy a few dozen steps.
        words = f"experiment=paper_ball{d} obstacle.r0=0.9 train.points=500 threads=1"
        words += f" train.seconds={seconds}"
        yield _point("paper's preset", run(words, *words.split()))
    yield "DeepXDE", seconds, pinn.solve(ball, obstacle, seconds)
    if d <= 3:
        yield from _meshes(d, obstacle, quick)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--short", action="store_true", help="two dimensions, and seconds for each solver"
    )
    quick = parser.parse_args().short
    torch.set_num_threads(1)
    with threadpool_limits(1):
        results = {d: list(_contest(d, quick)) for d in ((2, 20) if quick else (2, 3, 10, 20))}
    stem = OUTPUTS / "benchmarks" / ("peers-short" if quick else "peers")
    report(results, stem)


def report(results: dict[int, list[Point]], stem: Path) -> None:
    def cell(points: list[Point], solver: str) -> str:
        own = [
            f"{short(error)} in {seconds:.2g} s"
            if seconds < 10
            else f"{short(error)} in {seconds:.0f} s"
            for name, seconds, error in points
            if name == solver
        ]
        return "; ".join(own[-2:])

    rows = [[solver, *(cell(points, solver) for points in results.values())] for solver in SOLVERS]
    text = table(["Solver", *(f"d = {d}" for d in results)], [row for row in rows if any(row[1:])])
    stem.with_suffix(".md").write_text(text)
    with canvas(stem.with_suffix(".png"), 2.6 * max(len(results), 3), 3.6) as figure:
        handles = {}
        for axes, (d, points) in zip(
            figure.subplots(1, len(results), sharey=True), results.items(), strict=True
        ):
            for index, solver in enumerate(SOLVERS):
                if own := [point[1:] for point in points if point[0] == solver]:
                    (handles[solver],) = axes.loglog(
                        *zip(*own, strict=True),
                        marker="oo*Xs^"[index],
                        color=f"C{index}",
                        linestyle="-" if len(own) > 1 else "",
                    )
            axes.set(title=f"d = {d}", xlabel="seconds", xlim=(0.005 if d <= 3 else 1, 1000))
            axes.grid(alpha=0.3)
        figure.axes[0].set_ylabel("relative L² error")
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=6)
    print(text, f"The plot is {stem.with_suffix('.png')}", sep="\n")


if __name__ == "__main__":
    main()
