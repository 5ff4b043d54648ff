"""Showing a run's progress: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from pathlib import Path

from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from deepobstacle.analysis.measures import ERRORS, figure
from deepobstacle.cli.terminal import say, warn
from deepobstacle.runs.course import Course, Result, Round
from deepobstacle.runs.observer import Observer


def display(prefix: str = "") -> Observer:
    """The jobs of a sweep have a prefix, and no bar: several may share the terminal."""
    return Bar() if sys.stdout.isatty() and not prefix else Lines(prefix)


class Lines(Observer):
    """A line for each tenth of a round, and at least one a minute."""

    def __init__(self, prefix: str = ""):
        self._prefix, self._round = prefix, ""
        self._measures = ERRORS
        self._first: tuple[float, float] | None = None
        self._last = (time.monotonic(), 0.0)

    def begin(self, course: Course, directory: Path, step: int) -> None:
        config, train = course.asked, course.asked.train
        self._measures = course.measures
        name = config.name or config.process.model or config.domain.shape
        doing = f"Resuming at step {step}:" if step else "Solving"
        say(
            f"{self._prefix}{'Refining' if course.round.inherited else doing} "
            f"{name}, d = {config.d}, in {directory}"
        )
        if course.in_rounds:
            ends = [f"the {self._measures.label} is {train.tolerance:g}"] if train.tolerance else []
            ends.append(
                f"{train.seconds:g} s are spent" if train.seconds else f"round {course.last_round}"
            )
            say(f"{self._prefix}In rounds, until {' or '.join(ends)}.")

    def begin_round(self, present: Round) -> None:
        self._first, self._last = None, (time.monotonic(), 0.0)
        self._round, config = f"round {present.number}  ", present.config
        size = (
            f"{config.train.steps} steps of {config.train.points} points, width "
            f"{config.architecture.width}, {config.optimizer.name}"
        )
        doing = "assessing the stored answer" if present.inherited else size
        self._line(f"Round {present.number}: {doing}")

    def end_round(self, result: Result) -> None:
        bound, label = result.relative_h1_error_bound, self._measures.label
        text = f"no {label}" if bound is None else f"the {label} {figure(bound)}"
        self._line(f"Round {result.number} ends with {text}.")

    def update(self, step: int, progress: float, loss: float, errors: dict[str, float]) -> None:
        now = time.monotonic()
        self._first = self._first or (now, progress)
        if int(10 * progress) > int(10 * self._last[1]) or now - self._last[0] > 60:
            self._last, gone = (now, progress), progress - self._first[1]
            left = (
                f"  {(now - self._first[0]) * (1 - progress) / gone:.0f} s left" if gone > 0 else ""
            )
            self._line(f"{self._round}{progress:4.0%}  {self._state(step, loss, errors)}{left}")

    def _state(self, step: int, loss: float, errors: dict[str, float]) -> str:
        text = f"step {step}  loss {figure(loss)}"
        for curve, label in self._measures.running.items():
            if curve in errors:
                return f"{text}  {label} {figure(errors[curve])}"
        return text

    def _line(self, text: str) -> None:
        print(self._prefix + text, flush=True)  # unlike `say`, this goes above a live bar

    def note(self, message: str) -> None:
        warn(f"{self._prefix}{message}")


class Bar(Lines):
    def __init__(self) -> None:
        super().__init__()
        columns = BarColumn(20), TextColumn("{task.description}"), TimeRemainingColumn(compact=True)
        self._bar = Progress(*columns, TextColumn("left"), refresh_per_second=4)
        self._task = self._bar.add_task("", total=1.0)

    def begin(self, course: Course, directory: Path, step: int) -> None:
        super().begin(course, directory, step)
        self._bar.start()

    def update(self, step: int, progress: float, loss: float, errors: dict[str, float]) -> None:
        if self._first is None:  # the time left is estimated from here on
            self._first = time.monotonic(), progress
            self._bar.reset(self._task, completed=progress)  # type: ignore[arg-type]
        description = self._round + self._state(step, loss, errors)
        self._bar.update(self._task, completed=progress, description=description)

    def end(self) -> None:
        self._bar.stop()
