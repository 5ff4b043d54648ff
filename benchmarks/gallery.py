"""Draws a run of each example into docs/images, for docs/gallery.md."""

import shutil

from benchmarks.accuracy import FILES, SUITES, solve
from benchmarks.harness import HERE
from deepobstacle.cli.main import main

CASES = {
    case.problem: case
    for case in [*SUITES["default"], SUITES["ball"][0]]
    if case.problem not in FILES
}
CASES |= {case.problem: case for case in SUITES["hard"] if case.problem in ("staircase", "spiral")}

if __name__ == "__main__":
    for problem, case in CASES.items():
        directory = solve(problem, case.preset).directory
        main(["plot", str(directory)])
        name = problem.split()[0].removeprefix("domain=")
        shutil.copy(
            directory / "figures" / "solution.png", HERE.parent / "docs" / "images" / f"{name}.png"
        )
