"""Draws a default run of each example into docs/images: python -m benchmarks.gallery [NAME ...].

NAME.png is the solution. A run in time adds NAME_totals.png, and --surface adds NAME_surface.png.
"""

import argparse
import shutil

from benchmarks.accuracy import solve
from benchmarks.harness import HERE
from deepobstacle.cli.main import main
from deepobstacle.config.source import problem_source
from deepobstacle.resources import examples

PROBLEMS = {"ball": "domain=ball d=20", "slit": "domain=slit"} | {
    name: name for name in examples() if "process" not in problem_source(name).keys
}


def draw(name: str, surface: bool) -> None:
    directory = solve(PROBLEMS[name]).directory
    if main(["plot", str(directory), "--format", "png", *["--surface"] * surface]):
        raise SystemExit(f"Could not draw {name}.")
    endings = {"solution": "", "totals": "_totals"} | ({"surface": "_surface"} if surface else {})
    for picture, ending in endings.items():
        source = directory / "figures" / f"{picture}.png"
        if picture != "totals" or source.exists():
            shutil.copy(source, HERE.parent / "docs" / "images" / f"{name}{ending}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    parser.add_argument("--surface", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PROBLEMS):
        parser.error(f"no example is called {', '.join(sorted(unknown))}")
    for name in arguments.names or PROBLEMS:
        draw(name, arguments.surface)
