"""What a sweep adds to its jobs: one directory, a share of the cores, and a closing table."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from deepobstacle.analysis.measures import figure
from deepobstacle.cli.terminal import print_table, say
from deepobstacle.errors import Bypass, InputError

started: list[Path] = []
"""Receives the directory of each sweep that Hydra starts."""


_JOB_FILES = {"checkpoint.h5", "results.h5", "failure.json"}
_SWEEPER_RESULTS = "optimization_results.yaml"  # of Hydra's Optuna, Ax and Nevergrad sweepers


class SweepCallback(Callback):
    """Hydra calls this before any sweeper has written anything."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        path = Path(config.hydra.sweep.dir)
        if os.path.exists(path / _SWEEPER_RESULTS) or any(
            _JOB_FILES.intersection(files) for _, _, files in os.walk(path)
        ):
            raise Bypass(
                InputError(
                    f"{path} already holds a sweep or a run. Choose another hydra.sweep.dir."
                )
            )
        started.append(path.absolute())


def threads_per_job(launcher: Any) -> int | None:
    if "joblib" not in launcher._target_:
        return None
    from joblib import cpu_count, effective_n_jobs

    return max(1, int(cpu_count()) // int(effective_n_jobs(launcher.n_jobs)))


def scheduler_job(launcher: Any) -> str:
    """The id that a job keeps when it is requeued; empty if no scheduler runs it."""
    if "submitit" in launcher._target_ and "SUBMITIT_EXECUTOR" in os.environ:
        from submitit import JobEnvironment

        return str(JobEnvironment().job_id)
    return ""


def job_failed(path: Path, overrides: list[str], message: str) -> None:
    from deepobstacle.runs.records import record_failure

    print(f"[{path.name}] error: {message}", file=sys.stderr, flush=True)
    with contextlib.suppress(OSError):  # on a full disk, the table shows the job as unfinished
        record_failure(path, " ".join(overrides), message)


def close(directory: Path) -> int:
    """Shows every job. Returns the exit status."""
    from deepobstacle.runs.records import figures_of, measures_of, read_records

    records, rows, faults = list(read_records(directory)), [], []
    brief = [key for measures in measures_of(records) for key in measures.brief]
    shown = {key: label for key, label in figures_of(records).items() if key in brief}
    for record in records:
        name, final = str(record.path.relative_to(directory)), record.final
        numbers = [figure(final.get(key)) for key in shown]
        rows.append([name, record.overrides, record.status, *numbers, final.get("verdict", "")])
        if record.status != "finished":
            faults.append(
                f"Job {name} {record.status}: {(record.message.splitlines() or ['unfinished'])[-1]}"
            )
    print_table(["job", "overrides", "status", *shown.values(), "verdict"], rows)
    for fault in faults:
        say(fault)
    say(
        f"{len(rows) - len(faults)} of {len(rows)} jobs finished. Next: deepobstacle compare "
        f"{os.path.relpath(directory)}"
    )
    return 1 if faults or not rows else 0
