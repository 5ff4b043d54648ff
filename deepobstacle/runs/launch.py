"""Starting a run, resuming one, and taking one further."""

import contextlib
import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from deepobstacle.analysis.assess import Report
from deepobstacle.analysis.measures import Measures
from deepobstacle.config.checks import to_config
from deepobstacle.config.schema import Config
from deepobstacle.config.source import Source
from deepobstacle.errors import InputError
from deepobstacle.runs.base import Functions
from deepobstacle.runs.course import Course
from deepobstacle.runs.kinds import kind_of, stored_setup
from deepobstacle.runs.observer import Observer
from deepobstacle.runs.refine import check_keys, refinement
from deepobstacle.runs.run import Run
from deepobstacle.store.directory import RunDirectory
from deepobstacle.training.machine import arithmetic, choose_device
from deepobstacle.training.ranks import Ranks


@dataclass
class Outcome:
    directory: RunDirectory
    report: Report  # empty on all ranks but the leading one
    measures: Measures


def start(
    config: Config,
    directory: RunDirectory,
    observer: Observer,
    functions: Functions | None = None,
    overrides: Sequence[str] = (),
    job: str = "",
    most_threads: int | None = None,
    source: Source | None = None,
) -> Outcome:
    """`job` is a scheduler's id: the same job in the same directory has been requeued."""
    started, device = time.monotonic(), choose_device(config.device)
    ranks = Ranks.join(device)
    directory = RunDirectory(ranks.from_leader(str(directory.path)))
    if job and directory.holds_run():
        with directory.reading("checkpoint") as tree:
            requeued = tree["origin"]["job"] == job
        if requeued:
            return resume(directory, observer, functions, outlive_signals=True)
    ranks.on_leader(directory.require_unused)
    threads = config.threads or _useful_threads(config, most_threads or torch.get_num_threads())
    with arithmetic(threads, config.tf32), contextlib.ExitStack() as stack:
        try:
            setup = kind_of(config)(config, functions)
        except InputError as error:
            raise (error if source is None else source.locate(error)) from None
        for warning in setup.warnings if ranks.leads else ():
            observer.note(warning)
        ranks.on_leader(lambda: stack.enter_context(directory.writing()))
        ranks.on_leader(directory.require_unused)
        origin = {"overrides": " ".join(overrides), "threads": threads, "job": job}
        run = Run(setup, directory, device, ranks, observer, origin)
        run.begin(Course.begin(setup.config, time.monotonic() - started))
        report = run.complete(outlive_signals=bool(job))
    ranks.wait()  # every rank may open the run next, so the leader must have finished it
    return Outcome(directory, report, setup.measures)


def resume(
    directory: RunDirectory,
    observer: Observer,
    functions: Functions | None = None,
    device_name: str | None = None,
    outlive_signals: bool = False,
) -> Outcome:
    with directory.reading("checkpoint") as tree:
        config = to_config(json.loads(tree["config"]))
        # The order of sums, and so the last bits, depend on the number of threads.
        threads = max(1, min(int(tree["origin"]["threads"]), 1024))
        finished = dict(tree["final"]) if tree["status"] == "finished" else None
    if finished is not None and directory.results.exists():
        observer.note("This run had already finished.")
        return Outcome(directory, finished, kind_of(config).measures)
    device = choose_device(device_name or config.device)
    ranks = Ranks.join(device)
    with arithmetic(threads, config.tf32), contextlib.ExitStack() as stack:
        ranks.on_leader(lambda: stack.enter_context(directory.writing()))
        with directory.reading("checkpoint") as tree:  # again: now nobody else can be writing
            setup = stored_setup(tree, functions)
            run = Run(setup, directory, device, ranks, observer, tree["origin"])
            run.restore(tree)
        ranks.wait()  # the leader must not write before all have read
        return Outcome(directory, run.complete(outlive_signals), setup.measures)


def refine(
    old: RunDirectory,
    directory: RunDirectory,
    observer: Observer,
    keys: Mapping[str, Any],
    overrides: Sequence[str] = (),
) -> Outcome:
    """More rounds in a new directory. `keys` are dotted, and `overrides` the same as typed."""
    started = time.monotonic()
    check_keys(keys)
    with old.reading("checkpoint") as tree:
        setup = stored_setup(tree)
        now = float(tree["seconds"]) + time.monotonic() - started  # its clock runs on
        course = refinement(tree, setup.config, setup.has_bound, keys, now)
        typed = " ".join([tree["origin"]["overrides"], *overrides]).strip()
    config = course.round.config
    device = choose_device(config.device)
    ranks = Ranks.join(device)
    directory = RunDirectory(ranks.from_leader(str(directory.path)))
    ranks.on_leader(directory.require_unused)
    threads = config.threads or _useful_threads(course.asked, torch.get_num_threads())
    origin = {"overrides": typed, "threads": threads, "job": "", "refines": str(old.path)}
    with arithmetic(threads, config.tf32), contextlib.ExitStack() as stack:
        run = Run(setup, directory, device, ranks, observer, origin)
        run.inherit(course, tree, now)
        ranks.on_leader(lambda: stack.enter_context(directory.writing()))
        ranks.on_leader(directory.require_unused)
        return Outcome(directory, run.complete(), setup.measures)


def _useful_threads(config: Config, available: int) -> int:
    """Small products gain nothing from threads, and lose much when the cores are shared."""
    work = min(config.train.points, config.train.chunk) * config.architecture.width**2
    return max(1, min(available, work // 4_000_000))
