"""What a run tells whoever is watching."""

from pathlib import Path

from deepobstacle.config.schema import Config


class Observer:
    """Says nothing. The terminal's displays are subclasses."""

    def begin(self, config: Config, directory: Path, step: int) -> None:
        """Training starts, or goes on, from this step."""

    def update(self, step: int, progress: float, loss: float, errors: dict[str, float]) -> None:
        """A block of steps is done. `errors` is the latest row of the error curves."""

    def note(self, message: str) -> None:
        """Something out of the ordinary happened."""

    def end(self) -> None:
        """Training has stopped, for whatever reason."""
