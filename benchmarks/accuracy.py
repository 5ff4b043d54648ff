"""The accuracy targets: python -m benchmarks.accuracy [--jobs N] [SUITE ...].

Every problem gets the same settings: the default, experiment=accurate or experiment=auto. The last
is told the bound that it is to reach, so that it stops there.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from statistics import median

from benchmarks.harness import HERE, Result, run, short, table
from deepobstacle.resources import examples

EASY = ["string", "hemisphere", "flat_floor", "torsion", "sine_hill", "dam", "torsion_ball"]
RELIABLE = 0.05
# The targets for the default and for experiment=accurate.
FINE = {
    "eggs": (5e-3, 2e-3),
    "strip": (1e-2, 5e-3),
    "tent": (2e-2, 1e-2),
    "posts": (2e-2, 1e-2),
    "cheng_two": (2e-3, 1e-3),
    "stretched_put": (2e-3, 2e-4),
    "twisted": (2e-3, 3e-4),
}
OPERATORS = {
    **dict.fromkeys(("bearing", "perpetual_put", "damage", "capillary"), (1e-3, 2e-4)),
    **dict.fromkeys(("plume", "layers", "signorini", "anisotropic"), (3e-3, 5e-4)),
}
TIME = {"oxygen": (2e-3, 2e-4), "melting": (5e-3, 1e-3), "orbit": (5e-3, 1e-3)}
FILES = {path.stem: path for path in sorted((HERE / "problems").rglob("*.yaml"))}


@dataclass
class Case:
    problem: str
    target: float | None  # for the relative L² error
    seconds: float
    preset: str = "default"
    seeds: int = 1
    bound: float | None = None  # the target for the relative H¹ bound


SUITES = {
    "ball": [
        *(
            Case(f"domain=ball d={d}", 3e-3, 45 if d == 20 else 120, seeds=3 if d == 20 else 1)
            for d in (20, 1, 2, 3, 5, 10)
        ),
        Case("domain=ball d=100", None, 120),
    ],
    "default": [
        Case("domain=slit", 5e-3, 180),
        *(Case(name, 5e-3, 180) for name in EASY),
        Case("two_peaks", 1e-2, 180),
        Case("ellipsoid", 1e-2, 90, bound=RELIABLE),
        Case("l_shape", 3e-2, 90, bound=RELIABLE),
        Case("two_obstacles", 3e-2, 180),
        Case("rough_ground", 1e-2, 180),
        Case("staircase", 1e-2, 180),
        Case("spiral", 2e-2, 180),
        *(Case(name, None, 180) for name in ("lopsided", "needles", "ring", "ripples")),
    ],
    "fine": [
        *(Case(name, targets[0], 90) for name, targets in FINE.items()),
        *(Case(name, None, 90, bound=RELIABLE) for name in ("bessel", "vessel", "quilt")),
        Case("twisted_veiled", None, 90, bound=RELIABLE),
    ],
    "accurate": [
        *(Case(name, 5e-4, 600, "accurate") for name in EASY if name != "hemisphere"),
        *(Case(name, 2e-3, 600, "accurate") for name in ("two_peaks", "ellipsoid")),
        *(Case(name, 5e-3, 600, "accurate") for name in ("l_shape", "two_obstacles")),
    ],
    "hard": [
        Case("domain=ball d=20", 5e-6, 600, "accurate"),
        Case("hemisphere", 1e-6, 600, "accurate"),
        Case("staircase", 1e-2, 600, "accurate"),
        Case("spiral", 2e-2, 600, "accurate"),
        Case("domain=ball d=50", 2e-3, 600, "accurate"),
        Case("domain=ball d=100", 1e-2, 600, "accurate"),
        Case("two_peaks d=50", 1e-2, 600, "accurate"),
    ],
    "fine_accurate": [
        *(Case(name, targets[1], 600, "accurate") for name, targets in FINE.items()),
        Case("twisted_veiled", None, 600, "accurate", bound=RELIABLE),
    ],
    "operators": [Case(name, targets[0], 90) for name, targets in OPERATORS.items()],
    "operators_accurate": [
        *(Case(name, aims[1], 600, "accurate", bound=RELIABLE) for name, aims in OPERATORS.items()),
        Case("anisotropic d=50", 2e-3, 600, "accurate", bound=RELIABLE),
    ],
    "time": [Case(name, targets[0], 120) for name, targets in TIME.items()],
    "time_accurate": [
        *(Case(name, aims[1], 600, "accurate", bound=RELIABLE) for name, aims in TIME.items()),
        Case("orbit d=50", 5e-3, 600, "accurate", bound=RELIABLE),
    ],
    "auto": [
        Case(name, None, 600, "auto", bound=bound)
        for bound, names in (
            (RELIABLE, "eggs strip cheng_two stretched_put twisted notched_cube"),
            (0.3, "tent posts pyramid staircase spiral"),
        )
        for name in names.split()
    ],
}


def solve(
    problem: str, preset: str = "default", seed: int = 0, tolerance: float | None = None
) -> Result:
    words = [str(FILES.get(word, word)) for word in problem.split()]
    words += [f"experiment={preset}"] * (preset != "default") + [f"seed={seed}"] * bool(seed)
    words += [f"train.tolerance={tolerance}"] * (preset == "auto")
    # benchmarks.bound looks into the same runs of the examples, so these keep their checkpoints.
    snapshots = problem in examples() and preset == "default"
    return run(f"{problem} {preset} {seed}", *words, snapshots=snapshots)


def _results(case: Case) -> list[Result]:
    return [solve(case.problem, case.preset, seed, case.bound) for seed in range(case.seeds)]


def _row(case: Case, results: list[Result]) -> list[str]:
    errors = [result.error(case.problem.removeprefix("domain=")) for result in results]
    bounds = [result.report["relative_h1_error_bound"] for result in results]
    error, bound = (None if None in values else median(values) for values in (errors, bounds))
    seconds = median(result.seconds for result in results)
    gigabytes = max(result.gigabytes for result in results)
    row = [f"`{case.problem}`", short(error), short(bound), results[0].report["grid"] or ""]
    row += [f"{seconds:.0f}", f"{gigabytes:.2f}"]
    aims = {"": (error, case.target), "bound ": (bound, case.bound)}
    aims = {word: pair for word, pair in aims.items() if pair[1] is not None}
    if not aims:
        return [*row, "none"]
    met = seconds <= case.seconds and gigabytes <= 1.5
    met = met and all(value is not None and value <= aim for value, aim in aims.values())
    wanted = ", ".join(word + short(aim) for word, (_, aim) in aims.items())
    return [*row, f"{wanted} in {case.seconds:g} s: {'met' if met else '**missed**'}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time, each on one thread")
    arguments = parser.parse_args()
    names = arguments.suites or list(SUITES)
    if unknown := set(names) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}")
    header = ["Problem", "Rel. L² error", "Rel. H¹ bound", "Grid", "Seconds", "GB", "Target"]
    with ThreadPoolExecutor(arguments.jobs) as pool:
        pending = {name: pool.map(_results, SUITES[name]) for name in names}
        for name, results in pending.items():
            rows = [_row(*pair) for pair in zip(SUITES[name], results, strict=True)]
            print(f"{name}:\n\n{table(header, rows)}", flush=True)


if __name__ == "__main__":
    main()
