"""The accuracy targets: python -m benchmarks.accuracy [SUITE ...].

Every problem gets the same settings: the default, or experiment=accurate.
"""

import argparse
from dataclasses import dataclass
from statistics import median

from benchmarks.harness import HERE, Result, run, short, table
from deepobstacle.resources import examples

EASY = ["string", "hemisphere", "flat_floor", "torsion", "sine_hill", "dam", "torsion_ball"]


@dataclass
class Case:
    problem: str
    target: float | None
    seconds: float
    accurate: bool = False
    seeds: int = 1
    norm: str = "L²"


SUITES = {
    "ball": [
        Case(f"domain=ball d={d}", 3e-3, 45 if d == 20 else 120, seeds=3)
        for d in (20, 1, 2, 3, 5, 10)
    ],
    "default": [
        Case("domain=slit", 5e-3, 180),
        *(Case(name, 5e-3, 180) for name in EASY),
        *(Case(name, 1e-2, 180) for name in ("two_peaks", "ellipsoid")),
        *(Case(name, 3e-2, 180) for name in ("l_shape", "two_obstacles")),
    ],
    "accurate": [
        *(Case(name, 5e-4, 600, True) for name in EASY),
        *(Case(name, 2e-3, 600, True) for name in ("two_peaks", "ellipsoid")),
        *(Case(name, 5e-3, 600, True) for name in ("l_shape", "two_obstacles")),
    ],
    "hard": [
        Case("domain=ball d=20", 2e-4, 300, True),
        Case("hemisphere", 2e-5, 300, True, seeds=3),
        Case("staircase", 1e-2, 600, True),
        Case("spiral", 2e-2, 600, True),
        Case("domain=ball d=50", 2e-3, 600, True),
        Case("domain=ball d=100", 1e-2, 600, True),
        Case("two_peaks d=50", 1e-2, 600, True),
        Case("ellipsoid", 3e-2, 600, True, norm="H¹"),
    ],
    "unseen": [Case(path.stem, None, 180) for path in sorted((HERE / "problems").glob("*.yaml"))],
}


def solve(problem: str, accurate: bool = False, seed: int = 0) -> Result:
    own = HERE / "problems" / f"{problem}.yaml"
    words = [str(own)] if own.exists() else problem.split()
    words += ["experiment=accurate"] * accurate + [f"seed={seed}"] * bool(seed)
    label = f"{problem} {'accurate' if accurate else 'default'} {seed}"
    # benchmarks.bound looks into the same runs of the examples, so these keep their checkpoints.
    return run(label, *words, snapshots=problem in examples() and not accurate)


def _row(case: Case) -> list[str]:
    results = [solve(case.problem, case.accurate, seed) for seed in range(case.seeds)]
    reference = case.problem.removeprefix("domain=")
    errors = [
        r.error(reference) if case.norm == "L²" else r.report["relative_h1_error"] for r in results
    ]
    error, seconds = median(errors), median(result.seconds for result in results)
    gigabytes = max(result.gigabytes for result in results)
    bounds = [result.report["relative_h1_error_bound"] for result in results]
    row = [f"`{case.problem}`", short(error) + " (H¹)" * (case.norm != "L²")]
    row += [short(None if None in bounds else median(bounds)), f"{seconds:.0f}", f"{gigabytes:.2f}"]
    if case.target is None:
        return [*row, "none"]
    met = error <= case.target and seconds <= case.seconds and gigabytes <= 1.5
    return [*row, f"{short(case.target)} in {case.seconds:g} s: {'met' if met else '**missed**'}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    names = parser.parse_args().suites or list(SUITES)
    if unknown := set(names) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}")
    for name in names:
        rows = [_row(case) for case in SUITES[name]]
        print(
            f"{name}:\n\n"
            + table(["Problem", "Rel. L² error", "Rel. H¹ bound", "Seconds", "GB", "Target"], rows),
            flush=True,
        )


if __name__ == "__main__":
    main()
