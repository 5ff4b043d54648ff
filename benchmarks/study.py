"""The losses, and the default with each ingredient removed: at equal time, and with no grid."""

import argparse
import contextlib
import shutil

import deepobstacle
from benchmarks.harness import OUTPUTS, short, status, table, table_error

PROBLEMS = {"Ball, d = 10": ("domain=ball", "d=10"), "Slit": ("domain=slit",)}
VARIANTS = {
    "The default": "",
    "The paper's J": "loss=J",
    "The paper's L": "loss=L",
    "Energy, obstacle built in": "loss=energy",
    "Energy with a penalty": "loss=energy_penalty",
    "Residual": "loss=residual",
    "No logarithm": "loss.log=false",
    "No balanced weights": "loss.balanced=false",
    "No features": "architecture.features=false",
    "No envelope": "architecture.envelope=false",
    "λ from the network": "architecture.multiplier_network=true",
    "Points that do not adapt": "sampler=mixture",
    "Uniform points": "sampler=uniform",
    "The paper's ansatz": "architecture=paper",
}


def _error(problem: tuple[str, ...], variant: str, seconds: float) -> str:
    directory = (
        OUTPUTS / "benchmarks" / "study" / f"{seconds:g}-{problem[0]}-{variant}".replace("=", "-")
    )
    if status(directory) not in ("finished", "failed"):
        shutil.rmtree(directory, ignore_errors=True)
        budget = {"train": {"seconds": seconds, "steps": 10**9}, "threads": 1}
        evaluation = {"figures": False, "points": 8192}
        with contextlib.suppress(deepobstacle.RunError):
            deepobstacle.solve(
                None,
                *problem,
                *variant.split(),
                "architecture.grid_nodes=0",
                directory=directory,
                evaluation=evaluation,
                **budget,
            )
    if status(directory) == "failed":
        return "diverged"
    solution = deepobstacle.load(directory)
    error = solution.report["relative_l2_error"]
    return short(table_error(solution, "slit") if error is None else error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="of training for each entry")
    seconds = parser.parse_args().seconds
    rows = [
        [
            name,
            f"`{variant}`" if variant else "",
            *(_error(p, variant, seconds) for p in PROBLEMS.values()),
        ]
        for name, variant in VARIANTS.items()
    ]
    print(f"Relative L² error after {seconds:g} s of training on one thread:\n")
    print(table(["Variant", "Override", *PROBLEMS], rows))


if __name__ == "__main__":
    main()
