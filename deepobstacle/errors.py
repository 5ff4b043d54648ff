"""The exceptions that callers may catch, and a helper for their messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the key, file or line, and the remedy."""


class RunError(RuntimeError):
    """A run that started and could not finish."""


class Bypass(BaseException):
    """Carries an error past Hydra, which would add its own words or make it a warning."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a run, after its state was saved."""

    def __init__(self, signal: int, directory: object, step: int):
        super().__init__(signal, directory, step)
        self.signal = signal

    def __str__(self) -> str:
        _, directory, step = self.args
        return f"Interrupted at step {step}. Continue with: deepobstacle resume {directory}"


def suggest(name: object, known: Iterable[str]) -> str:
    """Point from a misspelt name to the nearest known one, or else list them."""
    names = sorted(known)
    by_lower = {option.lower(): option for option in names}
    nearest = get_close_matches(str(name).lower()[:100], by_lower, n=1)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from: {', '.join(names[:40])}."


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
