"""The closing words of a run, and of `eval`."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from deepobstacle.analysis.measures import Measures, figure
from deepobstacle.cli.terminal import print_table, say

if TYPE_CHECKING:
    from deepobstacle.runs.launch import Outcome

_STYLES = {"reliable": "bold green", "rough": "bold yellow", "unverified": "bold yellow"}
_ENDINGS = {
    "time": "the time is spent (train.seconds)",
    "rounds": "the rounds are spent (train.rounds)",
    "divergence": "the last round's loss stayed non-finite",
}


def show_report(report: Mapping[str, Any], measures: Measures) -> None:
    summary = measures.summary(report)
    print_table(summary.header, summary.rows)
    for note in summary.notes:
        say(note)
    verdict = str(report.get("verdict"))
    say(f"Verdict: {verdict}", _STYLES.get(verdict, "bold red"))
    say(textwrap.fill(str(report.get("advice")), 100, break_on_hyphens=False))


def show_outcome(outcome: "Outcome") -> None:
    report, directory = outcome.report, outcome.directory
    rounds, best = report.get("rounds"), report.get("best_round")
    length = f"{report.get('steps')} steps in {figure(report.get('seconds'))} s"
    if report.get("windows", 1) > 1:
        length += f", on {report['windows']} windows of time"
    if rounds is None:
        say(f"Trained for {length}.")
    else:
        say(f"Trained for {length}, up to round {rounds}. The answer is that of round {best}.")
    show_report(report, outcome.measures)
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
    for path in [directory.checkpoint, directory.results, *sorted(directory.figures.glob("*.*"))]:
        say(f"  {path}")
