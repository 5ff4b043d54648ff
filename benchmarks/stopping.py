"""The targets for optimal stopping: python -m benchmarks.stopping [SUITE ...]."""

import argparse
import json
import resource
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

import numpy as np

import deepobstacle
from benchmarks.harness import HERE, Result, run, table
from benchmarks.one_asset import tree


@dataclass
class Case:
    problem: str
    widths: tuple[float, float] | None = None  # the targets of the default and of accurate
    exact: float | None = None
    delta: float | None = None  # the exact one of each asset
    published: tuple[float, float] | None = None


# The examples' files say where the references come from.
CASES = [
    Case("put", (6e-3, 2e-3), 4.48668, -0.6968),
    Case("heston_put", (1e-2, 3e-3), 0.520038),
    Case("max_call d=2", (4e-3, 1e-3), 13.902),
    Case("max_call d=20", (4e-3, 1e-3), published=(51.549, 51.803)),
    Case("geometric_call d=100", (6e-3, 2e-3), 9.93524, 0.5018 / 100),
    Case("basket_put d=2", (6e-3, 2e-3), 3.13964, -0.2300),
    Case("max_call d=5", (4e-3, 1e-3), published=(26.138, 26.174)),
    Case("max_call d=50", (4e-3, 1e-3), published=(69.560, 69.945)),
    Case("max_call d=100", (6e-3, 2e-3)),
    Case("uneven_max_call", (8e-3, 3e-3)),
    Case("basket_put d=5", (6e-3, 2e-3)),
    Case("geometric_call d=3", (6e-3, 2e-3), 10.71922, 0.5105 / 3),
    Case("geometric_call d=20", (6e-3, 2e-3), 10.03334, 0.5029 / 20),
]
# Variants of `put`: the payoff as a formula and for the tree, and a price that the tree must hit.
OTHERS = {
    "straddle less 6": ("abs(x - 40) - 6", lambda x, t: abs(x - 40) - 6, None),
    "rising strike": ("max(38 + 3*t - x, 0)", lambda x, t: np.maximum(38 + 3 * t - x, 0), None),
    "digital": ("x >= 42", lambda x, t: x >= 42 - 1e-9, 42),
    "butterfly": ("max(4 - abs(x - 42), 0)", lambda x, t: np.maximum(4 - abs(x - 42), 0), 42),
}
_SECONDS, _GIGABYTES = {"default": 120, "accurate": 600}, 2
_VALUE, _DELTA = 5e-4, 1e-2  # the relative errors that accurate may have
_HEADER = ["Problem", "Value", "99% interval", "Width", "Reference", "Value off", "Deltas off"]
_HEADER += ["CPU s", "Wall s", "GB", "Target"]


def solve(problem: str, preset: str = "default", *more: str) -> tuple[Result, float]:
    """Also the CPU seconds of the whole command."""
    words = [
        *problem.split(),
        *more,
        "threads=1",
        *[f"experiment={preset}"] * (preset != "default"),
    ]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    result = run(f"stopping {problem} {preset}", *words)
    if not (path := result.directory / "cpu.json").exists():
        path.write_text(json.dumps(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before))
    return result, json.loads(path.read_text())


def _row(case: Case, preset: str, result: Result, seconds: float) -> list[str]:
    report = result.report
    low, high, width = (report[key] for key in ("value_lower", "value_upper", "relative_width"))
    known = case.published or (case.exact and (case.exact, case.exact))
    off = case.exact and abs(report["value"] / case.exact - 1)
    slip = case.delta and max(abs(delta / case.delta - 1) for delta in report["delta"])
    faults = {"the reference": bool(known) and (high < known[0] or low > known[1])}
    target = case.widths and case.widths[preset == "accurate"]
    if target:
        faults |= {"the width": width > target, "the memory": result.gigabytes > _GIGABYTES}
        faults["the time"] = seconds > _SECONDS[preset]
    if preset == "accurate":
        faults |= {"the value": (off or 0) > _VALUE, "the deltas": (slip or 0) > _DELTA}
    missed = ", ".join(name for name, fault in faults.items() if fault)
    outcome = f"**missed** {missed}" if missed else "met" if target else report["verdict"]
    return [
        f"`{case.problem}`",
        f"{report['value']:.6g}",
        f"{low:.6g} to {high:.6g}",
        f"{100 * width:.2g}%",
        " to ".join(f"{end:.6g}" for end in dict.fromkeys(known or ())),
        *("" if error is None else f"{100 * error:.3f}%" for error in (off, slip)),
        *(f"{seconds:.0f}", f"{result.seconds:.0f}", f"{result.gigabytes:.2f}"),
        f"{100 * target:g}%: {outcome}" if target else outcome,
    ]


def _targets(preset: str) -> str:
    return table(_HEADER, [_row(case, preset, *solve(case.problem, preset)) for case in CASES])


def _others() -> str:
    rows = []
    for name, (formula, payoff, barrier) in OTHERS.items():
        exact, delta = tree(payoff, 36, 0.2, 0.06, 1, barrier=barrier, steps=28800)
        found = solve(f"put name={name.split()[0]}", "default", f"payoff='{formula}'")
        rows.append(_row(Case(formula, None, exact, delta), "default", *found))
    return table(_HEADER, rows)


def _short_runs(runs: int) -> Iterator[tuple[str, float, dict]]:
    european = tree(lambda x, t: np.maximum(40 - x, 0), 36, 0.2, 0.06, 1, dates=1, steps=28800)[0]
    exact = {case.problem: case.exact for case in CASES}
    problems = {name: exact[name] for name in ("put", "max_call d=2", "geometric_call d=3")}
    problems |= {"heston_put": exact["heston_put"], "put exercise=european": european}
    for seed in range(runs):
        problem, value = list(problems.items())[seed % len(problems)]
        with tempfile.TemporaryDirectory() as folder:
            words = [
                *problem.split(),
                "experiment=smoke",
                f"seed={seed}",
                "evaluation.figures=false",
            ]
            yield problem, value, deepobstacle.solve(*words, directory=folder).report


def _coverage(runs: int = 100) -> str:
    found: dict[str, list[tuple[bool, float]]] = {}
    for problem, value, report in _short_runs(runs):
        missed = not report["value_lower"] <= value <= report["value_upper"]
        found.setdefault(problem, []).append((missed, report["relative_width"]))
    rows = [
        [f"`{name}`", len(own), sum(m for m, _ in own), f"{100 * median(w for _, w in own):.2g}%"]
        for name, own in found.items()
    ]
    return table(["Problem", "Runs", "Misses", "Median width"], rows)


def _pictures() -> str:
    wanted = {
        "put": ("exercise", "value"),
        "max_call d=2": ("exercise",),
        "max_call d=20": ("curves",),
    }
    for problem, names in wanted.items():
        for name in names:
            target = HERE.parent / "docs" / "images" / f"{problem.split()[0]}_{name}.png"
            shutil.copy(solve(problem)[0].directory / "figures" / f"{name}.png", target)
    return "Copied to docs/images.\n"


SUITES = {
    "default": lambda: _targets("default"),
    "others": _others,
    "coverage": _coverage,
    "accurate": lambda: _targets("accurate"),
    "pictures": _pictures,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    names = parser.parse_args().suites or [name for name in SUITES if name != "pictures"]
    if unknown := set(names) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}")
    for name in names:
        print(f"{name}:\n\n{SUITES[name]()}", flush=True)


if __name__ == "__main__":
    main()
