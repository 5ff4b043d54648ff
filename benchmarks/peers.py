"""Error against time, beside what a user might pick instead: python -m benchmarks.peers [PART].

Ours is the network alone, with no grid. Times are those of solving, on one thread: no start-up and
no measuring of errors. Results stay in outputs/benchmarks and are used again.
"""

import argparse
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import FILES, solve
from benchmarks.harness import OUTPUTS, Result, kept, run, short, table
from benchmarks.mesh.active_set import conjugate_gradients, multigrid
from benchmarks.mesh.solve import refinements
from benchmarks.mesh.volumes import BoxProblem, on_grid
from deepobstacle.analysis.canvas import canvas
from deepobstacle.config.compose import compose
from deepobstacle.runs.saved import open_run
from deepobstacle.runs.setup import Setup
from deepobstacle.store.directory import RunDirectory

Point = tuple[str, float, float]  # the solver, seconds, and the relative L² error
Results = dict[str, list[Point]]
OURS, PINN = "deepobstacle", "DeepXDE"
# A linear solver, and for each d the cells along an axis of its last grid.
MESHES = {
    "Mesh, pyamg": (multigrid, {2: 2048, 3: 192, 4: 48}),
    "Mesh, conjugate gradients": (conjugate_gradients, {3: 256, 4: 64}),
}
BALLS = ["domain=ball d=2", "domain=ball d=20", "twisted", "twisted_veiled"]


def _network(problem: str, *settings: str) -> Result:
    low = any(f"d={d}" in problem.split() for d in (1, 2, 3))
    if not low and settings in ((), ("experiment=accurate",)):
        return solve(problem, "accurate" if settings else "default")
    return solve(" ".join([problem, *settings, "architecture.grid_nodes=0"]))


def _point(name: str, result: Result) -> Point:
    return name, result.report["seconds"], result.error()


def _meshes(name: str, d: int, finest: int) -> list[Point]:
    """A grid's time includes the coarser ones, but not the system's for handing out memory, which
    on a virtual machine can be most of it. The error is at the nodes, where it is least."""
    problem, cells = BoxProblem.read(str(FILES["dome"]), f"d={d}"), finest
    while cells >= 8:
        cells //= 2
    # From the coarser grid's solution, one round of the active set is as accurate as any number.
    axes = [np.linspace(-1, 1, cells + 1)] * d
    grids = refinements(problem, axes, tolerance=1.0, linear=MESHES[name][0])
    points, seconds = [], 0.0
    while cells <= finest:
        started = os.times().user
        grid = next(grids)
        seconds += os.times().user - started
        exact = on_grid(problem.exact, grid.axes)
        error = float(np.linalg.norm(grid.u - exact) / np.linalg.norm(exact))
        points.append((name, seconds, error))
        cells *= 2
    return points


def mesh(quick: bool) -> Results:
    results = {}
    for d in (2, 4) if quick else (2, 3, 4):
        budgets = [["train.steps=500"], [], ["experiment=accurate"]][: 1 if quick else 3]
        points = [_point(OURS, _network(f"dome d={d}", *budget)) for budget in budgets]
        for name, (linear, finest) in MESHES.items():
            if d in finest:
                cells = finest[d] // (2 if quick else 1)
                found = kept(
                    f"peers/{linear.__name__}-{d}-{cells}", partial(_meshes, name, d, cells)
                )
                points += [tuple(point) for point in found[-3:]]
        results[f"dome d={d}"] = points
    return results


def _on_ball(problem: str, quick: bool) -> Iterator[Point]:
    from benchmarks import pinn  # DeepXDE prints when it is imported

    for budget in [["train.steps=500"]] if quick else [[], ["experiment=accurate"]]:
        result = _network(problem, *budget)
        setup, seconds = open_run(RunDirectory(result.directory)).setup, result.report["seconds"]
        yield _point(OURS, result)
        label = f"peers/pinn-{result.directory.name}"
        yield PINN, seconds, kept(label, partial(pinn.solve, setup, seconds))
    if "d=20" in problem and not quick:
        yield _point("Ours, no envelope", _network(problem, "architecture.envelope=false"))
        # At the preset's own 20,000 points this time would buy a few dozen steps.
        words = "experiment=paper_ball20 train.points=500 threads=1"
        words += f" train.seconds={_network(problem).report['seconds']:.0f}"
        yield _point("The paper's preset", run(words, *words.split()))
    if "d=2" not in problem.split() and not quick:
        plain = "architecture.envelope=false", "architecture.features=false"
        yield _point("Ours, no envelope or features", _network(problem, *plain))


def tail() -> float:
    """By how much the ball's solution over the envelope times δ varies from r = 1 outwards."""
    answer = Setup(compose(None, ["domain=ball", "d=20"])).answer
    x = torch.zeros(200, 20, dtype=torch.float64)
    x[:, 0] = torch.linspace(1, 1.999, len(x))
    batch = answer.ansatz.prepare(x)
    ratio = answer.exact(x) / (batch.scale * batch.geometry.surrogate.value)
    return float(ratio.max() / ratio.min()) - 1


def networks(quick: bool) -> Results:
    print(f"The ball's tail at d = 20 is the envelope times δ to within {tail():.1%}.")
    return {problem: list(_on_ball(problem, quick)) for problem in (BALLS[1:3] if quick else BALLS)}


def _cell(points: list[Point], solver: str) -> str:
    own = [
        f"{short(error)} in {seconds:.{2 if seconds < 1 else 1 if seconds < 10 else 0}f} s"
        for name, seconds, error in points
        if name == solver
    ]
    return "; ".join(own)


def report(results: Results, stem: Path) -> None:
    solvers = list(dict.fromkeys([OURS, *(p[0] for points in results.values() for p in points)]))
    rows = [[solver, *(_cell(points, solver) for points in results.values())] for solver in solvers]
    text = table(["Solver", *(f"`{problem}`" for problem in results)], rows)
    stem.with_suffix(".md").write_text(text)
    with canvas(stem.with_suffix(".png"), 2.8 * max(len(results), 3), 3.6) as figure:
        row = figure.subplots(1, len(results), sharex=True, sharey=True)
        handles = {}
        for axes, (problem, points) in zip(row, results.items(), strict=True):
            for index, solver in enumerate(solvers):
                if own := [point[1:] for point in points if point[0] == solver]:
                    (handles[solver],) = axes.loglog(
                        *zip(*own, strict=True), marker="os^X*"[index], color=f"C{index}"
                    )
            axes.set(title=problem, xlabel="seconds")
            axes.grid(alpha=0.3)
        row[0].set_ylabel("relative L² error")
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=3)
    print(text, f"The plot is {stem.with_suffix('.png')}\n", sep="\n")


def main() -> None:
    parts = {part.__name__: part for part in (mesh, networks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="default: both")
    parser.add_argument("--short", action="store_true", help="seconds for each solver")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for name in [arguments.part] if arguments.part else parts:
        with threadpool_limits(1):
            results = parts[name](arguments.short)
        report(results, OUTPUTS / "benchmarks" / f"peers_{name}{'_short' * arguments.short}")


if __name__ == "__main__":
    main()
