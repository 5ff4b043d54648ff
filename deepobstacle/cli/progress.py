"""Showing a run's progress: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from pathlib import Path

from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from deepobstacle.cli.terminal import figure, say, warn
from deepobstacle.config.schema import Config
from deepobstacle.runs.observer import Observer


def display(prefix: str = "") -> Observer:
    """The jobs of a sweep have a prefix, and no bar: several may share the terminal."""
    return Bar() if sys.stdout.isatty() and not prefix else Lines(prefix)


def _state(step: int, loss: float, errors: dict[str, float]) -> str:
    text = f"step {step}  loss {figure(loss)}"
    if "relative_l2_error" in errors:
        return f"{text}  rel. L² error {figure(errors['relative_l2_error'])}"
    if "relative_h1_majorant" in errors:
        return f"{text}  rel. H¹ bound {figure(errors['relative_h1_majorant'])}"
    return text


class Lines(Observer):
    """A line for each tenth of the run, and at least one a minute."""

    def __init__(self, prefix: str = ""):
        self._prefix = prefix
        self._first: tuple[float, float] | None = None
        self._last = (time.monotonic(), 0.0)

    def begin(self, config: Config, directory: Path, step: int) -> None:
        doing = f"Resuming at step {step}:" if step else "Solving"
        say(
            f"{self._prefix}{doing} {config.name or config.domain.shape}, d = {config.d}, in "
            f"{directory}"
        )

    def update(self, step: int, progress: float, loss: float, errors: dict[str, float]) -> None:
        now = time.monotonic()
        self._first = self._first or (now, progress)
        if int(10 * progress) > int(10 * self._last[1]) or now - self._last[0] > 60:
            self._last, gone = (now, progress), progress - self._first[1]
            left = (
                f"  {(now - self._first[0]) * (1 - progress) / gone:.0f} s left" if gone > 0 else ""
            )
            print(f"{self._prefix}{progress:4.0%}  {_state(step, loss, errors)}{left}", flush=True)

    def note(self, message: str) -> None:
        warn(f"{self._prefix}{message}")


class Bar(Lines):
    def __init__(self) -> None:
        super().__init__()
        columns = BarColumn(20), TextColumn("{task.description}"), TimeRemainingColumn(compact=True)
        self._bar = Progress(*columns, TextColumn("left"), refresh_per_second=4)
        self._task = self._bar.add_task("", total=1.0)

    def begin(self, config: Config, directory: Path, step: int) -> None:
        super().begin(config, directory, step)
        self._bar.reset(self._task, completed=step / config.train.steps)  # type: ignore[arg-type]
        self._bar.start()

    def update(self, step: int, progress: float, loss: float, errors: dict[str, float]) -> None:
        self._bar.update(self._task, completed=progress, description=_state(step, loss, errors))

    def end(self) -> None:
        self._bar.stop()
