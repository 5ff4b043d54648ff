"""Draws a default run of each example into docs/images, for docs/gallery.md."""

import shutil

from benchmarks.accuracy import solve
from benchmarks.harness import HERE
from deepobstacle.cli.main import main
from deepobstacle.resources import examples

if __name__ == "__main__":
    for problem in ["domain=ball d=20", "domain=slit", *examples()]:
        directory = solve(problem).directory
        main(["plot", str(directory)])
        name = problem.split()[0].removeprefix("domain=")
        shutil.copy(
            directory / "figures" / "solution.png", HERE.parent / "docs" / "images" / f"{name}.png"
        )
