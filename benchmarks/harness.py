"""Runs the real command line, once: finished runs are kept under outputs/ and used again."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import deepobstacle

HERE = Path(__file__).parent
OUTPUTS = HERE.parent / "outputs"


@dataclass
class Result:
    directory: Path
    seconds: float  # of the whole command: start-up, training, evaluation and figures
    gigabytes: float

    @cached_property
    def solution(self) -> deepobstacle.Solution:
        return deepobstacle.load(self.directory)

    @property
    def report(self) -> dict[str, Any]:
        return self.solution.report

    def error(self, reference: str | None = None) -> float | None:
        """The relative L² error: against the exact solution, or else a reference table."""
        if self.report["relative_l2_error"] is not None:
            return self.report["relative_l2_error"]
        known = (HERE / "reference" / f"{reference}.csv").exists()
        return table_error(self.solution, str(reference)) if known else None


def table_error(function: Any, reference: str) -> float:
    table = np.loadtxt(HERE / "reference" / f"{reference}.csv", delimiter=",", skiprows=1)
    return float(
        np.linalg.norm(function(table[:, :-1]) - table[:, -1]) / np.linalg.norm(table[:, -1])
    )


def status(directory: Path) -> str | None:
    if not (directory / "checkpoint.h5").exists():
        return None
    with h5py.File(directory / "checkpoint.h5") as file:
        return file.attrs["status"]


def run(label: str, *words: str, snapshots: bool = False) -> Result:
    """With `snapshots`, each checkpoint is copied to snapshots/N in the run directory."""
    directory = OUTPUTS / "benchmarks" / label.replace(" ", "-").replace("=", "")
    timing = directory / "timing.json"
    if not timing.exists():
        shutil.rmtree(directory, ignore_errors=True)  # a resumed run's time would be wrong
        extra = ["train.checkpoint_seconds=2"] if snapshots else []
        command = [
            sys.executable,
            "-m",
            "deepobstacle",
            "train",
            *words,
            *extra,
            f"hydra.run.dir='{directory}'",
        ]
        print("running: deepobstacle train", *words, file=sys.stderr, flush=True)
        timing.write_text(json.dumps(measure(command, directory if snapshots else None)))
    return Result(directory, **json.loads(timing.read_text()))


def measure(command: list[str], watched: Path | None = None) -> dict[str, float]:
    started, seen = time.monotonic(), []
    process = subprocess.Popen([sys.executable, HERE / "peak.py", *command], stdout=subprocess.PIPE)
    while process.poll() is None:
        time.sleep(0.1)
        if watched is not None and (checkpoint := watched / "checkpoint.h5").exists():
            stamp = checkpoint.stat().st_mtime_ns
            if stamp not in seen:
                copy = watched / "snapshots" / f"{len(seen):04}"
                copy.mkdir(parents=True)
                shutil.copy(checkpoint, copy)
                seen.append(stamp)
    peak = process.communicate()[0]
    if process.returncode:
        raise SystemExit(f"failed with status {process.returncode}: {' '.join(command)}")
    return {"seconds": time.monotonic() - started, "gigabytes": float(peak)}


def kept(label: str, compute: Callable[[], Any]) -> Any:
    """For results that have no run directory: computed once, and stored as JSON."""
    path = OUTPUTS / "benchmarks" / f"{label}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def short(value: float | None) -> str:
    return "none" if value is None else f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e")


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"
