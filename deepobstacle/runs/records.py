"""What the directories of runs and sweeps say about themselves, without loading any network."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from deepobstacle.analysis.measures import ERRORS, Measures
from deepobstacle.config.checks import flatten, to_config
from deepobstacle.config.schema import Config
from deepobstacle.errors import InputError
from deepobstacle.runs.kinds import kind_of
from deepobstacle.store.atomic import write_atomically
from deepobstacle.store.directory import RunDirectory

_FAILURE = "failure.json"


@dataclass
class Record:
    path: Path
    status: str
    overrides: str = ""
    message: str = ""
    settings: dict[str, Any] = field(default_factory=dict)  # the user's config, with dotted keys
    final: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, list[float]] = field(default_factory=dict)
    measures: Measures | None = None  # unknown if the job failed before it had a run


def measures_of(records: Sequence[Record]) -> list[Measures]:
    """Of each kind of problem among the records, and at least one."""
    return list(dict.fromkeys(record.measures for record in records if record.measures)) or [ERRORS]


def figures_of(records: Sequence[Record]) -> dict[str, str]:
    """The keys by which they are compared, with labels."""
    return {key: label for kind in measures_of(records) for key, label in kind.figures.items()}


def record_failure(path: Path, overrides: str, message: str) -> None:
    path.mkdir(exist_ok=True)
    write_atomically(
        path / _FAILURE, json.dumps({"overrides": overrides, "message": message}).encode()
    )


def read_records(root: Path) -> Iterator[Record]:
    """Of all runs and failed jobs at or below a directory."""
    for folder, below, files in os.walk(root):
        below.sort(key=lambda name: [part.zfill(20) for part in re.split(r"([0-9]+)", name)])
        if "results.h5" in files or _FAILURE in files:
            yield _read(Path(folder))


def _settings(tree: dict[str, Any]) -> dict[str, Any]:
    """Not those of a round. A key that is newer than the run has its default."""
    asked = tree["course"]["asked"] if "course" in tree else tree["config"]
    refined = {"refined": True} if "refines" in tree["origin"] else {}
    return flatten(asdict(Config())) | flatten(json.loads(asked)) | refined


def _read(path: Path) -> Record:
    record, directory = Record(path, "failed"), RunDirectory(path)
    if directory.results.exists():
        with directory.reading("results") as tree:
            record = Record(
                path,
                str(tree["status"]),
                str(tree["origin"]["overrides"]),
                str(tree["message"]),
                _settings(tree),
                dict(tree["final"]),
                {name: column.tolist() for name, column in tree["errors"].items()},
                kind_of(to_config(json.loads(tree["config"]))).measures,
            )
    if record.status != "finished" and (path / _FAILURE).exists():
        try:
            failure = json.loads((path / _FAILURE).read_bytes())
            record.status, record.overrides, record.message = (
                "failed",
                str(failure["overrides"]),
                str(failure["message"]),
            )
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path / _FAILURE} is damaged. Delete it.") from None
    return record
