"""The Python interface: solve a problem, or load a run, and get a Solution."""

import os
import warnings
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import torch

from deepobstacle.config.compose import compose
from deepobstacle.config.source import as_path, problem_source, sort_keys
from deepobstacle.errors import InputError
from deepobstacle.problem.table import as_numbers, as_points
from deepobstacle.resources import config_groups
from deepobstacle.runs.launch import start
from deepobstacle.runs.observer import Observer
from deepobstacle.runs.saved import SavedRun, open_run
from deepobstacle.store.directory import RunDirectory

PathLike = str | os.PathLike[str]
ProblemLike = PathLike | Mapping[str, Any]


class Solution:
    """A trained solution, from `solve` or `load`.

    Its functions take points [N, d], as a tensor or anything numpy reads, and give float64
    values of the same kind, with NaN outside the domain. With time or a process they also take
    `t`: one number, or one for each point. Or the points are [N, d + 1], with the time last.
    """

    def __init__(self, run: SavedRun):
        self._run = run

    @property
    def directory(self) -> Path:
        return self._run.directory.path

    @property
    def report(self) -> dict[str, Any]:
        """Errors, bound, verdict and totals, with the keys of `deepobstacle eval --json`."""
        self._run.final = self._run.setup.completed(self._run.final)
        return self._run.described(self._run.final)

    def __call__(self, points: Any, t: Any = None) -> Any:
        """u, [N]."""
        return self._field("u", points, t)

    def gradient(self, points: Any, t: Any = None) -> Any:
        """∇u, [N, d]."""
        return self._field("gradient", points, t)

    def multiplier(self, points: Any, t: Any = None) -> Any:
        """λ, [N]: positive on the lower obstacle, negative on the upper one."""
        return self._field("multiplier", points, t)

    def contact(self, points: Any, t: Any = None) -> Any:
        """Whether u touches an obstacle, or whether to exercise, [N]. False where u is NaN."""
        return self._field("contact", points, t) == 1

    def _field(self, name: str, points: Any, t: Any) -> Any:
        setup = self._run.setup
        if t is not None and not setup.timed:
            raise InputError("t does not apply: this problem has no time.")
        given, d = _on_host(points), setup.config.d
        array = _with_times(given, t, d) if setup.timed else as_points(given, d)
        with torch.inference_mode(False):
            fields = setup.at(torch.from_numpy(array))
        if name not in fields:
            raise InputError(f"{name} does not apply to this kind of problem.")
        if any((fields[flag] == 1).any() for flag in ("untimely", "far") if flag in fields):
            warnings.warn(" ".join(setup.cautions(fields)), stacklevel=3)
        values = fields[name]
        return values.to(points.device) if isinstance(points, torch.Tensor) else values.numpy()

    def __repr__(self) -> str:
        return (
            f"<Solution in {str(self.directory)!r}: d={self._run.setup.config.d}, "
            f"{self._run.status}>"
        )


def _on_host(values: Any) -> Any:
    return values.detach().cpu() if isinstance(values, torch.Tensor) else values


def _with_times(given: Any, t: Any, d: int) -> np.ndarray:
    """[N, d + 1]. A single point may have many times."""
    shape = as_numbers(given, "points").shape
    # For d = 1, two numbers in a row are two points.
    if shape[-1:] == (d + 1,) and (d > 1 or len(shape) > 1):
        if t is not None:
            raise InputError(f"points has {d + 1} columns, so the time is given twice: d = {d}.")
        return as_points(given, d + 1)
    points = as_points(given, d)
    if t is None:
        raise InputError(
            "t is missing: this solution depends on time. Write, say, (points, t=0), or give "
            f"points [N, {d + 1}] with the time last."
        )
    times = as_numbers(_on_host(t), "t").reshape(-1, 1)
    if len(times) != len(points) and 1 not in (len(times), len(points)):
        raise InputError(
            f"t must be one number or one for each of the {len(points)} points, not {len(times)}."
        )
    (count,) = np.broadcast_shapes((len(times),), (len(points),))
    return np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in (points, times)])


def solve(
    problem: ProblemLike | None = None,
    *overrides: str,
    directory: PathLike | None = None,
    progress: bool = False,
    **settings: Any,
) -> Solution:
    """Train, and write a run directory: by default a new one under outputs/.

    `problem` is a problem file, an example's name, or a mapping with a problem file's keys, in
    which a function from tensors [N, d] to tensors [N] may stand for a formula, and an array for
    a table's file. `overrides` are as on the command line; `settings` are the same in Python, such
    as train={"steps": 500}.
    """
    source = None if problem is None else problem_source(problem)
    extra = sort_keys(settings, tuple(config_groups()))
    config = compose(source, overrides, extra)
    functions = (source.functions if source else {}) | extra.functions
    observer = Observer()
    if progress:
        from deepobstacle.cli.progress import display

        observer = display()
    default = datetime.now().strftime("outputs/%Y-%m-%d/%H-%M-%S-%f")
    place = RunDirectory(as_path("directory", directory or default))
    outcome = start(config, place, observer, functions, overrides, source=source)
    return Solution(open_run(outcome.directory, functions))


def load(run: PathLike, problem: ProblemLike | None = None) -> Solution:
    """Open a run directory. `problem` supplies again any data that was a Python function."""
    functions = sort_keys(problem).functions if isinstance(problem, Mapping) else {}
    return Solution(open_run(RunDirectory(as_path("run", run)), functions))
