"""Draws a run of each example into docs/images: python -m benchmarks.gallery [NAME ...].

NAME.png is the solution, and NAME_PICTURE.png another of the run's pictures.
"""

import argparse

from PIL import Image

from benchmarks import stopping
from benchmarks.accuracy import solve
from benchmarks.harness import HERE
from deepobstacle.cli.main import main
from deepobstacle.config.source import problem_source
from deepobstacle.resources import examples

KEYS = {name: problem_source(name).keys for name in examples()}
PROBLEMS = {"ball": "domain=ball d=20", "slit": "domain=slit"} | {
    name: name for name, keys in KEYS.items() if "process" not in keys
}
OPTIONS = {"put": "put", "max_call": "max_call d=2"}
PICTURES = {
    "hemisphere": ["solution", "surface"],
    "melting": ["solution", "totals"],
    "put": ["exercise", "value"],
    "max_call": ["exercise", "curves"],
}


def draw(name: str) -> None:
    if name in OPTIONS:
        directory = stopping.solve(OPTIONS[name])[0].directory
    else:
        preset = "accurate" if "duration" in KEYS.get(name, ()) else "default"
        directory = solve(PROBLEMS[name], preset).directory
    pictures = PICTURES.get(name, ["solution"])
    if main(["plot", str(directory), "--format", "png", *["--surface"] * ("surface" in pictures)]):
        raise SystemExit(f"Could not draw {name}.")
    for picture in pictures:
        stem = name if picture == "solution" else f"{name}_{picture}"
        target = HERE.parent / "docs" / "images" / f"{stem}.png"
        Image.open(directory / "figures" / f"{picture}.png").convert("RGB").save(
            target, optimize=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PROBLEMS | OPTIONS):
        parser.error(f"no picture is called {', '.join(sorted(unknown))}")
    for name in arguments.names or PROBLEMS | OPTIONS:
        draw(name)
