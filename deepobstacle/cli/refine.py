"""`deepobstacle refine`."""

import os
from itertools import count
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from deepobstacle.cli.progress import display
from deepobstacle.cli.summary import show_outcome
from deepobstacle.config.compose import plain_errors
from deepobstacle.errors import InputError, quoted
from deepobstacle.runs import launch
from deepobstacle.store.directory import RunDirectory


def refine(run: Path, overrides: list[str], output: Path | None) -> None:
    keys = _keys(overrides)
    place = keys.pop("hydra.run.dir", None)  # as for `train`
    directory = RunDirectory(output or (_beside(run) if place is None else str(place)))
    outcome = launch.refine(RunDirectory(run), directory, display(), keys, overrides)
    if outcome.report:
        show_outcome(outcome)


def _keys(overrides: list[str]) -> dict[str, Any]:
    with plain_errors():
        parsed = OverridesParser.create().parse_overrides(overrides)
    for override in parsed:
        if override.is_sweep_override() or override.is_delete():
            raise InputError(f"Cannot read {quoted(override.input_line)}: give a key one value.")
    return {override.key_or_group: override.value() for override in parsed}


def _beside(run: Path) -> Path:
    run = run.resolve() if run.name in ("", "..") else run
    names = (f"{run.name}-refined{number if number > 1 else ''}" for number in count(1))
    return next(run.parent / name for name in names if not os.path.lexists(run.parent / name))
