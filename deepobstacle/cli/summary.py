"""The closing words of a run, and of `eval`."""

import textwrap
from collections.abc import Mapping
from typing import Any

from deepobstacle.cli.terminal import figure, print_table, say
from deepobstacle.store.directory import RunDirectory

_STYLES = {"reliable": "bold green", "rough": "bold yellow", "unverified": "bold yellow"}
_ENDINGS = {
    "time": "the time is spent (train.seconds)",
    "rounds": "the rounds are spent (train.rounds)",
    "divergence": "the last round's loss stayed non-finite",
}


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
    rounds, best = report.get("rounds"), report.get("best_round")
    length = f"{report.get('steps')} steps in {figure(report.get('seconds'))} s"
    if rounds is None:
        say(f"Trained for {length}.")
    else:
        say(f"Trained for {length}, up to round {rounds}. The answer is that of round {best}.")
    show_report(report)
    count, confidence = report.get("assessments", 1), report.get("bound_confidence")
    if count > 1 and confidence:
        say(
            f"The bound was assessed {count} times, each on fresh points. All of them hold "
            f"together with {100 * max(0.0, 1 - count * (1 - confidence)):g}% confidence."
        )
    why = _ENDINGS.get(report.get("ending", ""), "the budget of steps or time is spent")
    if report.get("tolerance_reached"):
        say(f"The tolerance {report['tolerance']} was reached.", "green")
    elif report.get("tolerance") is not None:
        say(f"The tolerance {report['tolerance']} was NOT reached: {why}.", "bold red")
        say(f"Go on with: deepobstacle refine {directory.path}")
    elif rounds is not None:
        say(f"The run ended because {why}.")
    say("\nFiles:")
    for path in [directory.checkpoint, directory.results, *sorted(directory.figures.glob("*.png"))]:
        say(f"  {path}")
