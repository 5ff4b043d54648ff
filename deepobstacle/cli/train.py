"""`deepobstacle train`: reads the problem, and hands the rest of the command line to Hydra."""

import contextlib
import math
import os
import sys
import traceback
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from deepobstacle import resources, startup
from deepobstacle.cli import sweep
from deepobstacle.config import compose
from deepobstacle.config.source import Source, problem_source
from deepobstacle.config.stopping import PRESETS
from deepobstacle.errors import Bypass, InputError, RunError

_FLAGS_WITH_VALUE = {
    *("--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"),
    *("--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"),
}
_ADDED = (
    "kind=problem",
    "domain=problem",
    "obstacle=problem",
    "before_experiment=problem",
    "after_experiment=problem",
)


def train(words: list[str]) -> int:
    flags, overrides, problems = _sort(words)
    if len(problems) > 1:
        raise InputError(
            f"Cannot read '{problems[1]}': give one problem file, and the rest as key=value."
        )
    source = problem_source(problems[0]) if problems else None
    overrides = compose.register(source, overrides)
    if int(os.environ.get("WORLD_SIZE", "1")) > 1 and {"-m", "--multirun"} & set(flags):
        raise InputError(
            "-m does not work under torchrun. Sweep with hydra/launcher=joblib instead."
        )
    if os.environ.get("RANK", "0") != "0" and "WORLD_SIZE" in os.environ:
        overrides.append("hydra.run.dir=.")  # these ranks are told the directory, and make none

    @hydra.main(str(resources.CONF), "config", compose.VERSION_BASE)
    def application(composed: DictConfig) -> float:
        try:
            return job(composed, source)
        except (InputError, RunError) as error:
            raise Bypass(error) from None

    sweep.started.clear()
    try:
        with (
            _as_hydra_application([*overrides, *flags]),
            compose.plain_errors(),
        ):
            application()
    except Bypass as carrier:
        raise carrier.args[0] from None
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise InputError(
                f"Cannot write in {error.filename}: {error.strerror}. Choose another "
                "hydra.run.dir or hydra.sweep.dir."
            ) from None
        if not sweep.started:
            raise
        sweep.close(sweep.started[0])  # say, the system killed a worker: show what was done
        raise RunError(f"The launcher stopped the sweep: {error}") from None
    return sweep.close(sweep.started[0]) if sweep.started else 0


def _sort(words: list[str]) -> tuple[list[str], list[str], list[str]]:
    flags: list[str] = []
    overrides, problems = [], []
    for index, word in enumerate(words):
        is_value = index > 0 and words[index - 1] in _FLAGS_WITH_VALUE
        if word.startswith("-") or is_value:
            flags.append(word)
        elif word.startswith("~") or ("=" in word and not os.path.isfile(word)):
            overrides.append(word)
        else:
            problems.append(word)
    return flags, overrides, problems


@contextlib.contextmanager
def _as_hydra_application(arguments: list[str]) -> Iterator[None]:
    """Hydra reads sys.argv, and lets errors through only when told so by the environment."""
    argv, setting = sys.argv, os.environ.get("HYDRA_FULL_ERROR", "0")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["deepobstacle train", *arguments], "1"
    try:
        yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, setting


def job(composed: DictConfig, source: Source | None) -> float:
    """One run. Returns its absolute bound or width, for a sweeper to minimise; ∞ if it has none."""
    runtime = HydraConfig.get()
    path = Path(runtime.runtime.output_dir)
    path = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    overrides = [
        word.replace(f"experiment={PRESETS}/", "experiment=")
        for word in runtime.overrides.task
        if word not in _ADDED
    ]
    run = partial(_run, composed, source, path, overrides)
    if runtime.mode != RunMode.MULTIRUN:
        try:
            return run(in_sweep=False)
        except InputError:
            if not any(word.startswith("hydra.run.dir") for word in runtime.overrides.hydra):
                with contextlib.suppress(OSError):
                    path.rmdir()  # Hydra made it for nothing
                    path.parent.rmdir()
            raise
    try:
        return run(in_sweep=True)
    except Exception as error:  # whatever happens to one job, the others go on
        expected = isinstance(error, InputError | RunError)
        if isinstance(error, InputError) and os.path.exists(path / "checkpoint.h5"):
            path = path.with_name(f"{path.name}-job{runtime.job.num}")  # that run is another's
        sweep.job_failed(path, overrides, str(error) if expected else traceback.format_exc())
        return math.inf


def _run(
    composed: DictConfig, source: Source | None, path: Path, overrides: list[str], in_sweep: bool
) -> float:
    config = compose.resolve(composed)
    with startup.loading():  # only now, so that a misspelt key is refused without waiting for torch
        from deepobstacle.cli.progress import display
        from deepobstacle.cli.summary import show_outcome
        from deepobstacle.runs.launch import start
        from deepobstacle.store.directory import RunDirectory

    launcher = HydraConfig.get().launcher
    outcome = start(
        config,
        RunDirectory(path),
        display(f"[{path.name}] " if in_sweep else ""),
        overrides=overrides,
        job=sweep.scheduler_job(launcher),
        most_threads=sweep.threads_per_job(launcher) if in_sweep else None,
        source=source,
    )
    if outcome.report and not in_sweep:
        show_outcome(outcome)
    bound = outcome.report.get(outcome.measures.absolute)
    return math.inf if bound is None else float(bound)
