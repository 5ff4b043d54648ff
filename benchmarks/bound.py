"""The bound against the true error, on every example with an exact solution and three seeds."""

from statistics import median

import deepobstacle
from benchmarks.accuracy import solve
from benchmarks.harness import table
from deepobstacle.problem.file import read_problem_file
from deepobstacle.resources import examples

STAGES = {"early": 0.1, "middle": 0.5, "final": 1.0}


def _ratios(name: str, seed: int) -> dict[str, tuple[float, float]]:
    """Bound over error, in H¹ and L², at the checkpoint nearest to each stage of the run."""
    directory = solve(name, seed=seed).directory
    saved = [*sorted((directory / "snapshots").iterdir()), directory]
    ratios = {}
    for stage, share in STAGES.items():
        report = deepobstacle.load(saved[max(1, round(share * (len(saved) - 1)))]).report
        ratios[stage] = tuple(
            report[f"{n}_error_bound"] / report[f"{n}_error"] for n in ("h1", "l2")
        )
    return ratios


def main() -> None:
    names = [name for name, path in examples().items() if "exact" in read_problem_file(path).keys]
    runs = {name: [_ratios(name, seed) for seed in range(3)] for name in names}
    rows = []
    for name, seeds in runs.items():
        spans = [[ratios[stage][0] for ratios in seeds] for stage in STAGES]
        rows.append([f"`{name}`", *(f"{min(span):.2f} to {max(span):.2f}" for span in spans)])
    print(table(["H¹ bound / H¹ error", *STAGES], rows))
    every = [ratios for seeds in runs.values() for ratios in seeds]
    least = min(min(pair) for ratios in every for pair in ratios.values())
    h1, l2 = (median(ratios["final"][norm] for ratios in every) for norm in (0, 1))
    print(
        f"Least ratio, H¹ or L²: {least:.2f} (target: at least 1, "
        f"{'met' if least >= 1 else 'missed'})"
    )
    print(
        f"Median at the end, H¹: {h1:.2f} (target: at most 4, {'met' if h1 <= 4 else 'missed'}); "
        f"L²: {l2:.0f}"
    )


if __name__ == "__main__":
    main()
