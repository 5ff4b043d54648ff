"""The closing words of a run, and of `eval`."""

import textwrap
from collections.abc import Mapping
from typing import Any

from deepobstacle.cli.terminal import figure, print_table, say
from deepobstacle.store.directory import RunDirectory

_STYLES = {"reliable": "bold green", "rough": "bold yellow", "unverified": "bold yellow"}


def show_report(report: Mapping[str, Any]) -> None:
    rows = []
    for name, norm in (("L²", "l2"), ("H¹", "h1")):
        for kind, key in (("absolute", f"{norm}_error"), ("relative", f"relative_{norm}_error")):
            error = figure(report.get(key))
            if report.get(f"{key}_stderr") is not None:
                error += f" ± {report[f'{key}_stderr']:.0e}"
            rows.append([f"{name}, {kind}", error, figure(report.get(f"{key}_bound"))])
    confidence = report.get("bound_confidence")
    header = ["", "error", f"bound ({100 * confidence:g}% confidence)" if confidence else "bound"]
    known = report.get("l2_error") is not None
    print_table(*((header, rows) if known else (header[::2], [row[::2] for row in rows])))
    if report.get("uniform_l2_error") is not None:
        say(
            "L² error from uniform points, as the paper estimates it: "
            f"{figure(report['uniform_l2_error'])}"
        )
    verdict = str(report.get("verdict"))
    say(f"Verdict: {verdict}", _STYLES.get(verdict, "bold red"))
    say(textwrap.fill(str(report.get("advice")), 100, break_on_hyphens=False))


def show_outcome(report: Mapping[str, Any], directory: RunDirectory) -> None:
    say(f"Trained for {report.get('steps')} steps in {figure(report.get('seconds'))} s.")
    show_report(report)
    if report.get("tolerance") is not None:
        reached = report.get("tolerance_reached")
        ending = (
            "was reached." if reached else "was NOT reached: the budget of steps or time is spent."
        )
        say(f"The tolerance {report['tolerance']} {ending}", "green" if reached else "bold red")
    say("\nFiles:")
    for path in [directory.checkpoint, directory.results, *sorted(directory.figures.glob("*.png"))]:
        say(f"  {path}")
