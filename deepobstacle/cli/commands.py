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
from deepobstacle.errors import InputError
from deepobstacle.problem.table import read_point_table
from deepobstacle.runs import launch
from deepobstacle.runs.setup import SavedRun, open_run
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
        show_outcome(outcome.report, outcome.directory)


def evaluate(run: Path, points: int | None, seed: int, **options: bool) -> None:
    to_config({"seed": seed, "evaluation": {} if points is None else {"points": points}})
    saved = _open(run)
    report = saved.described(saved.setup.report(1, seed, points=points))
    if options["json"]:
        print(json.dumps(report, indent=2))
    else:
        show_report(report)


def predict(
    run: Path, points: Path, output: Path | None, keep: bool = False, gradient: bool = False
) -> None:
    saved = _open(run)
    table = read_point_table(points, saved.setup.config.d, warn, keep)
    if output is not None:
        check_output(output, points)
    x = torch.from_numpy(table.points)
    values = saved.setup.answer.at(x)
    text = prediction_text(table, values, gradient, warn)
    if output is None:
        sys.stdout.write(text)
    else:
        write_output(output, text.encode())
    if outside := int(values["contact"].isnan().sum()):
        warn(f"{outside} of {len(x)} points lie outside the domain; their values are nan.")


def plot(run: Path) -> None:
    from deepobstacle.analysis.figures import draw_run

    saved = _open(run)
    with writing(saved.directory.figures):
        for path in draw_run(saved.setup.answer, saved.curves, saved.directory.figures):
            say(str(path))


def export(run: Path, output: Path, resolution: int | None) -> None:
    from deepobstacle.analysis.export import to_vtu

    saved = _open(run)
    rank = saved.setup.config.d if saved.setup.config.d <= 3 else 2
    if resolution is not None and not (resolution >= 3 and resolution**rank <= 10**7):
        raise InputError("--resolution must be at least 3, and give at most 10 million points.")
    check_output(output, suffix=".vtu")
    write_output(output, to_vtu(saved.setup.answer, resolution))
    say(str(output))
