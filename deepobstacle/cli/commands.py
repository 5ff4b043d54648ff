"""The commands that work on one run directory."""

import json
import sys
from pathlib import Path

import torch

from deepobstacle.cli.output import check_output, write_output, writing
from deepobstacle.cli.prediction import prediction_text
from deepobstacle.cli.progress import display
from deepobstacle.cli.summary import show_outcome, show_report
from deepobstacle.cli.terminal import say, warn
from deepobstacle.config.checks import to_config
from deepobstacle.problem.table import read_point_table
from deepobstacle.runs import launch
from deepobstacle.runs.saved import SavedRun, open_run
from deepobstacle.store.directory import RunDirectory


def _open(run: Path) -> SavedRun:
    saved = open_run(RunDirectory(run))
    if saved.status != "finished":
        warn(
            f"this run has not finished ({saved.status}); using its answer as of step {saved.step}."
        )
    return saved


def resume(run: Path, device: str | None) -> None:
    if device is not None:
        to_config({"device": device})
    outcome = launch.resume(RunDirectory(run), display(), device_name=device)
    if outcome.report:
        show_outcome(outcome)


def evaluate(run: Path, points: int | None, seed: int, **options: bool) -> None:
    to_config({"seed": seed, "evaluation": {} if points is None else {"points": points}})
    saved = _open(run)
    report = saved.described(saved.setup.report(1, seed, points=points))
    if options["json"]:
        print(json.dumps(report, indent=2))
    else:
        show_report(report, saved.setup.measures)


def predict(
    run: Path, points: Path, output: Path | None, keep: bool = False, gradient: bool = False
) -> None:
    saved = _open(run)
    table = read_point_table(points, saved.setup.config.d, warn, keep)
    if output is not None:
        check_output(output, points)
    values = saved.setup.at(torch.from_numpy(table.points))
    slopes = values["gradient"] if gradient else None
    text = prediction_text(table, saved.setup.columns(values), slopes, warn)
    if output is None:
        sys.stdout.write(text)
    else:
        write_output(output, text.encode())
    for caution in saved.setup.cautions(values):
        warn(caution)


def plot(run: Path) -> None:
    saved = _open(run)
    with writing(saved.directory.figures):
        for path in saved.setup.draw(saved.curves, saved.directory.figures):
            say(str(path))


def export(run: Path, output: Path, resolution: int | None) -> None:
    saved = _open(run)
    check_output(output, suffix=".vtu")
    write_output(output, saved.setup.export(resolution))
    say(str(output))
