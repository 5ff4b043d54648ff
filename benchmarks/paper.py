"""The figures of arXiv:2508.19412, each with a twin from the default method.

Finished runs are used again and interrupted ones continued.
"""

import argparse
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from benchmarks import paper_figures
from benchmarks.harness import OUTPUTS, short, status, table, table_error
from deepobstacle import load
from deepobstacle.runs.saved import SavedRun, open_run
from deepobstacle.store.directory import RunDirectory


@dataclass
class Example:
    twin: str  # the same problem for the default method
    points: int  # in the paper
    fewer: int


EXAMPLES = {
    "paper_ball10": Example("domain=ball d=10 obstacle.r0=0.7", 20000, 500),
    "paper_ball20": Example("domain=ball d=20", 20000, 250),
    "paper_slit": Example("domain=slit", 4000, 1000),
}


def _finished(directory: Path, words: list[str]) -> SavedRun:
    state = status(directory)
    if state != "finished":
        start = ["train", *words, f"hydra.run.dir='{directory}'"]
        arguments = start if state is None else ["resume", str(directory)]
        subprocess.run([sys.executable, "-m", "deepobstacle", *arguments], check=True)
    return open_run(RunDirectory(directory))


def _row(name: str, run: SavedRun) -> list[str]:
    final, config = run.final, run.setup.config
    relative = final["relative_l2_error"] or table_error(load(run.directory.path), "slit")
    loss = run.curves["training"]["loss"][-100:].mean()
    errors = [final.get(key) for key in ("uniform_l2_error", "l2_error")]
    return [
        name,
        f"{run.step:,} × {config.train.points:,}",
        f"{final['seconds']:.0f}",
        f"{loss:.4g}" if config.loss.functional == "L" else "",
        *("" if error is None else f"{error:.4g}" for error in errors),
        short(relative),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reduced", action="store_true", help="fewer points in each step")
    parser.add_argument("--only", nargs="+", choices=EXAMPLES, default=list(EXAMPLES))
    arguments = parser.parse_args()
    folder, rows = OUTPUTS / ("figures" if arguments.reduced else "paper"), []
    for name in arguments.only:
        example = EXAMPLES[name]
        words = [f"experiment={name}"] + [f"train.points={example.fewer}"] * arguments.reduced
        preset = _finished(folder / name, words)
        twin = _finished(folder / f"{name}_default", example.twin.split())
        points = preset.setup.config.train.points
        fewer = f" (fewer than the paper's {example.points:,})" if points < example.points else ""
        caption = f"The paper's method: {preset.step:,} steps of {points:,} points{fewer}"
        paper_figures.draw(preset, folder / name, caption)
        caption = (
            f"The default method: {twin.step:,} steps of {twin.setup.config.train.points:,} points"
        )
        paper_figures.draw(twin, folder / f"{name}_default", caption)
        rows += [_row(f"`{name}`", preset), _row("the default", twin)]
    header = [
        "Run",
        "Steps × points",
        "Seconds",
        "L_N",
        "L² error, uniform points",
        "L² error",
        "Rel. L² error",
    ]
    print(table(header, rows))
    for row in rows:
        if row[0] == "`paper_ball10`" and not arguments.reduced:
            print(
                "Target: paper_ball10's L² error from 0.15 to 0.45, "
                f"{'met' if 0.15 <= float(row[5]) <= 0.45 else 'missed'}"
            )
    print(f"The figures are in {folder}")


if __name__ == "__main__":
    main()
