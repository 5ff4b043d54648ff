"""Totals against known values, and the cost of a long duration: python -m benchmarks.totals."""

import numpy as np

from benchmarks.accuracy import FILES, solve
from benchmarks.harness import run, short, table

# The problem, the report's key, its known value, and the target for the relative error.
TOTALS = [
    ("bearing", "energy", -0.1806, 0.002),
    ("bearing", "contact_force", 2.853, 0.02),
    ("bearing", "contact_volume", 40.4, 0.03),
    ("signorini", "contact_force", 1.0, 0.02),
    ("tent", "contact_force", 3.1, None),
]
LAST_OXYGEN = 0.1974


def _row(problem: str, what: str, value: float, shown: str, known: float, aim: float | None):
    error = abs(value / known - 1)
    outcome = "none" if aim is None else f"{aim:.1%}: {'met' if error <= aim else '**missed**'}"
    return [f"`{problem}`", what, shown, known, f"{error:.2%}", outcome]


def totals() -> str:
    rows = []
    for problem, key, known, aim in TOTALS:
        report = solve(problem).report
        shown = f"{report[key]:.4g} ± {report[f'{key}_stderr']:.1g}"
        rows.append(_row(problem, f"`{key}`", report[key], shown, known, aim))
    times = np.linspace(0, 0.2, 4001)
    gone = times[~solve("oxygen", "accurate").solution.contact([[0.0]], times)].max()
    rows.append(_row("oxygen", "the last oxygen", gone, f"{gone:.4f}", LAST_OXYGEN, 0.01))
    return table(["Problem", "Quantity", "Ours", "Known", "Off by", "Target"], rows)


def durations() -> str:
    rows = []
    for duration in (1, 10):
        result = run(f"tide {duration}", str(FILES["tide"]), f"duration={duration}")
        bound = short(result.report["relative_h1_error_bound"])
        rows.append([duration, result.report["windows"], bound, f"{result.seconds:.0f}"])
    return table(["Duration of `tide`", "Windows", "Rel. H¹ bound", "Seconds"], rows)


if __name__ == "__main__":
    print(totals(), flush=True)
    print(durations())
