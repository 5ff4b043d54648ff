"""The commands that work on one run directory."""

import json
import sys
from pathlib import Path

import torch

from deepobstacle.analysis.album import Album
from deepobstacle.cli.output import check_output, check_suffix, write_output, writing
from deepobstacle.cli.prediction import prediction_text
from deepobstacle.cli.series import write_series
from deepobstacle.cli.summary import show_outcome, show_report
from deepobstacle.cli.terminal import say, warn
from deepobstacle.config.checks import to_config
from deepobstacle.errors import InputError
from deepobstacle.problem.table import read_point_table
from deepobstacle.runs.saved import SavedRun, open_run
from deepobstacle.store.directory import RunDirectory

_FRAMES, _MOST_FRAMES = 21, 10_000
_EXTRA_PICTURES = {
    "surface": "a differential equation in time or in two or more dimensions",
    "animate": "a problem with a duration",
}


def _open(run: Path) -> SavedRun:
    saved = open_run(RunDirectory(run))
    if saved.status != "finished":
        warn(
            f"this run has not finished ({saved.status}); using its answer as of step {saved.step}."
        )
    return saved


def resume(run: Path, device: str | None) -> None:
    from deepobstacle.cli.progress import display  # the other commands start without these
    from deepobstacle.runs import launch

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
    table = read_point_table(points, saved.setup.config.d, warn, keep, saved.setup.timed)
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


def plot(run: Path, format: str | None, surface: bool, animate: bool) -> None:
    saved = _open(run)
    setup = saved.setup
    album = Album(saved.directory.figures, format or setup.config.evaluation.figure_format)
    extras = [name for name, asked in (("surface", surface), ("animate", animate)) if asked]
    for name in extras:
        if name not in setup.extra_pictures:
            raise InputError(f"--{name} is for {_EXTRA_PICTURES[name]}, and this run is not one.")
    with writing(album.folder):
        for path in setup.draw(saved.curves, saved.final, album):
            say(str(path))
        for name in extras:
            say(str(setup.extra_pictures[name](album)))


def export(run: Path, output: Path, resolution: int | None, frames: int | None) -> None:
    setup = _open(run).setup
    frame = setup.exporter(resolution)
    if setup.duration is None:
        if frames is not None:
            raise InputError("--frames does not apply: this problem has no time.")
        check_output(output, suffixes=[".vtu"])
        write_output(output, frame(None))
        return say(str(output))
    count = _FRAMES if frames is None else frames
    if not 2 <= count <= _MOST_FRAMES:
        raise InputError(f"--frames must be from 2 to {_MOST_FRAMES:,}.")
    check_suffix(output, [".pvd", ".vtu"])
    times = [setup.duration * (number / (count - 1)) for number in range(count)]
    index, folder = write_series(output, times, frame)
    if index != output:
        warn(f"one .vtu file holds one time, so this is a series. Open {index} in ParaView.")
    say(str(index))
    return say(f"{folder}: {count} frames, from t = 0 to {setup.duration:g}")
