"""The bound against the true error: python -m benchmarks.bound [PART ...] [PROBLEM ...].

`examples` takes three seeds of seven examples, and of each further PROBLEM with an exact solution.
`manufactured` takes random problems. The exit status is 1 if a bound is missing or below its error.
"""

import argparse
import hashlib
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

import deepobstacle
from benchmarks.accuracy import solve
from benchmarks.harness import run, table
from benchmarks.manufactured import Case, manufacture, measure, ratios_of
from benchmarks.operators import manufacture_general
from deepobstacle.config.compose import compose
from deepobstacle.config.source import problem_source
from deepobstacle.errors import InputError
from deepobstacle.resources import examples
from deepobstacle.training.machine import arithmetic

PARTS = ("examples", "manufactured")
EXAMPLES = (
    "ellipsoid",
    "flat_floor",
    "hemisphere",
    "l_shape",
    "string",
    "torsion_ball",
    "two_peaks",
)
STAGES = {"early": 0.1, "middle": 0.5, "final": 1.0}
NAMES = {"h1": "H¹", "l2": "L²"}
_FLOATING = "only the contact holds u"  # a poor answer to such a problem rightly has no bound
TARGETS = {"h1": 2, "l2": 10}

Ratios = dict[str, float]
"""Bound over error, by norm."""


def _stages(name: str, seed: int) -> dict[str, Ratios]:
    """At the checkpoint nearest to each stage of the run. No bound counts as an infinite one."""
    if name in examples():  # benchmarks.accuracy has these runs too
        directory = solve(name, seed=seed).directory
    else:
        digest = hashlib.sha256(Path(name).read_bytes()).hexdigest()[:8]
        label = f"{Path(name).stem} {digest} bound {seed}"
        directory = run(label, name, f"seed={seed}", snapshots=True).directory
    saved = [*sorted((directory / "snapshots").iterdir()), directory]
    return {
        stage: ratios_of(deepobstacle.load(saved[max(1, round(share * (len(saved) - 1)))]).report)
        or dict.fromkeys(NAMES, math.inf)
        for stage, share in STAGES.items()
    }


def _summary(title: str, results: Sequence[tuple[int, Ratios]]) -> str:
    """The least and the median ratios, over all and by the dimension."""
    groups = {
        "all": [ratios for _, ratios in results],
        "d ≤ 3": [ratios for d, ratios in results if d <= 3],
        "d > 3": [ratios for d, ratios in results if d > 3],
    }
    columns = {
        f"{word} in {name}": (pick, norm)
        for norm, name in NAMES.items()
        for word, pick in (("Least", min), ("Median", median))
    }
    rows = [
        [label, len(group), *(f"{pick(r[n] for r in group):.3f}" for pick, n in columns.values())]
        for label, group in groups.items()
        if group
    ]
    return table([title, "Count", *columns], rows)


def _target(what: str, value: float, target: str, met: bool) -> None:
    print(f"{what}: {value:.2f} (target: {target}, {'met' if met else 'missed'})")


def run_examples(dimensions: dict[str, int]) -> bool:
    runs = {name: [_stages(name, seed) for seed in range(3)] for name in dimensions}
    rows = []
    for name, seeds in runs.items():
        spans = [[stages[stage]["h1"] for stages in seeds] for stage in STAGES]
        rows.append([f"`{name}`", *(f"{min(span):.2f} to {max(span):.2f}" for span in spans)])
    print(table(["H¹ bound / H¹ error", *STAGES], rows))
    finals = [(dimensions[name], s["final"]) for name, seeds in runs.items() for s in seeds]
    print(_summary("Bound / error at the end", finals))
    every = [ratios for seeds in runs.values() for stages in seeds for ratios in stages.values()]
    least = min(min(ratios.values()) for ratios in every)
    _target("Least ratio at any stage, H¹ or L²", least, "at least 1", least >= 1)
    for norm, most in TARGETS.items():
        middle = median(ratios[norm] for _, ratios in finals)
        _target(f"Median at the end, {NAMES[norm]}", middle, f"at most {most}", middle <= most)
    return least >= 1 and all(math.isfinite(ratios["h1"]) for ratios in every)


def run_manufactured(make: Callable[[int], Case], seeds: range, kind: str) -> bool:
    outcomes = []
    with arithmetic(threads=1, tf32=False):
        for seed in seeds:
            outcomes.append(measure(make(seed)))
            print(outcomes[-1], file=sys.stderr, flush=True)
    bounded = [(o.case.problem["d"], o.ratios) for o in outcomes if o.reason is None]
    violations = sum(outcome.violated for outcome in outcomes)
    print(f"{len(outcomes)} manufactured problems {kind}, {len(bounded)} with a bound.")
    print(f"Bounds below the error: {violations} (target: 0, {'missed' if violations else 'met'})")
    faults = [outcome for outcome in outcomes if outcome.violated or outcome.reason]
    for outcome in faults:
        print(f"- {outcome}")
    print("\n" + _summary("Bound / error", bounded))
    return all(not fault.violated and _FLOATING in str(fault.reason) for fault in faults)


def _dimension(name: str) -> int:
    config = compose(problem_source(name), [])
    if config.exact is None:
        raise InputError(f"{name} has no exact solution.")
    return config.d


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", metavar="PART|PROBLEM", help=", ".join(PARTS))
    parser.add_argument("--cases", type=int, default=200, help="for the Laplacian (200)")
    parser.add_argument(
        "--general", type=int, default=105, help="with operators, parts or time (105)"
    )
    parser.add_argument("--first", type=int, default=0, help="the seed of the first one (0)")
    given = parser.parse_args()
    if min(given.cases, given.general, given.first) < 0 or not given.cases + given.general:
        parser.error("--cases, --general and --first must be zero or more, with some case to run")
    parts = [word for word in given.words if word in PARTS] or PARTS
    problems = [word for word in given.words if word not in PARTS]
    passed = True
    if "examples" in parts or problems:
        try:
            dimensions = {name: _dimension(name) for name in (*EXAMPLES, *problems)}
        except InputError as error:
            parser.error(str(error))
        passed &= run_examples(dimensions)
    if "manufactured" in parts:
        for make, count, kind in (
            (manufacture, given.cases, "for the Laplacian"),
            (manufacture_general, given.general, "with operators, parts or time"),
        ):
            if count:
                passed &= run_manufactured(make, range(given.first, given.first + count), kind)
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
