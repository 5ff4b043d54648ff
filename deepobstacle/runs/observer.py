"""What a run tells whoever is watching."""

from pathlib import Path

from deepobstacle.runs.course import Course, Result, Round


class Observer:
    """Says nothing. The terminal's displays are subclasses."""

    def begin(self, course: Course, directory: Path, step: int) -> None:
        """Training starts, or goes on, from this step."""

    def begin_round(self, present: Round) -> None:
        """In a run of several rounds, one starts or goes on."""

    def end_round(self, result: Result) -> None:
        """It has been assessed."""

    def update(self, step: int, progress: float, loss: float, errors: dict[str, float]) -> None:
        """A block of steps is done. `progress` is the round's, `errors` the curves' latest row."""

    def note(self, message: str) -> None:
        """Something out of the ordinary happened."""

    def end(self) -> None:
        """Training has stopped, for whatever reason."""
