"""What runs and commands ask of a problem, whatever its kind. `kinds` chooses the subclass."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from deepobstacle import resources
from deepobstacle.analysis.album import Album
from deepobstacle.analysis.assess import Report
from deepobstacle.analysis.measures import Measures
from deepobstacle.config.schema import PYTHON_FUNCTION, Config
from deepobstacle.config.source import FUNCTION_KEYS
from deepobstacle.errors import InputError
from deepobstacle.problem.build import place_of
from deepobstacle.problem.parts.entries import REST, places_of
from deepobstacle.training.loop import Trainer
from deepobstacle.training.ranks import Ranks

Functions = Mapping[str, Any]
"""What was given from Python and has no place in a config: functions and arrays, by key."""
Values = dict[str, Tensor]


class BaseSetup(ABC):
    """A problem, its settings, and an answer that starts with the starting weights."""

    measures: ClassVar[Measures]
    presets: ClassVar[Path] = resources.CONF / "experiment"
    config: Config
    warnings: Sequence[str] = ()  # about input that is allowed, but was probably not meant

    @abstractmethod
    def __init__(self, config: Config, functions: Functions | None = None):
        """Refuses bad input."""

    # Storing

    @classmethod
    @abstractmethod
    def from_checkpoint(cls, tree: Mapping[str, Any], functions: Functions | None = None) -> Self:
        """With the stored answer."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What a checkpoint needs besides the config and the trainer's state."""

    # Training

    @property
    @abstractmethod
    def terms(self) -> tuple[str, ...]:
        """The names of the loss's terms."""

    @property
    @abstractmethod
    def loss_unit(self) -> float:
        """The factor that brings them to the user's units."""

    @property
    @abstractmethod
    def parameters(self) -> int:
        """How many weights the answer has."""

    @abstractmethod
    def trainer(self, device: torch.device, ranks: Ranks) -> Trainer: ...

    @abstractmethod
    def with_config(self, config: Config) -> Self:
        """The same problem under other settings, with starting weights."""

    @staticmethod
    def finer(config: Config) -> Config:
        """What else grows from one round to the next, besides the training."""
        return config

    @abstractmethod
    def take_weights(self, weights: Mapping[str, Any]) -> None: ...

    # Assessing

    @property
    def has_bound(self) -> bool:
        """Whether a report can have the figure that a tolerance is for."""
        return True

    @abstractmethod
    def measure(self) -> dict[str, float]:
        """Quick estimates for the curves, always on the same points."""

    def conclude(self, purpose: int, step: int) -> Report:
        """Makes the best answer of the weights at that step, and reports on it."""
        return self.report(purpose, step)

    @abstractmethod
    def report(self, *label: int, points: int | None = None) -> Report:
        """On the points that the label selects. Besides the keys of `measures` it has `verdict`,
        `advice`, `bound_confidence` and `bound_reason`, which says why there is no bound."""

    def completed(self, stored: Report) -> Report:
        """A stored report with whatever it lacks. A run that has not finished stores none."""
        return stored or self.report(1, 0)

    # Using the answer

    @property
    def timed(self) -> bool:
        """Whether points have the time as a further, last column."""
        return False

    @abstractmethod
    def at(self, x: Tensor) -> Values:
        """At the user's points: u, gradient [N, d], multiplier, contact (0 or 1), and whatever
        `columns` needs. NaN where there is no answer."""

    @abstractmethod
    def columns(self, values: Values) -> Values:
        """What `predict` writes after the coordinates, out of the result of `at`."""

    @abstractmethod
    def cautions(self, values: Values) -> list[str]:
        """What `predict` warns of."""

    @abstractmethod
    def draw(self, curves: Mapping[str, Any], report: Report, album: Album) -> list[Path]:
        """Writes the pictures. The report is empty if the run has not finished."""

    @property
    def extra_pictures(self) -> Mapping[str, Callable[[Album], Path]]:
        """What writes those that are drawn only on request, by the flag of `plot`."""
        return {}

    @property
    def duration(self) -> float | None:
        """The time over which the exported fields change."""
        return None

    @abstractmethod
    def exporter(self, resolution: int | None) -> Callable[[float | None], bytes]:
        """From a time to the fields as a .vtu file. A kind that has none refuses."""


def problem_keys(config: Config, functions: Functions) -> dict[str, Any]:
    """The config as a mapping, with Python's functions in their places."""
    keys = asdict(config)
    places = {key: place_of(keys, key) for key in FUNCTION_KEYS} | places_of(keys)
    for key, (group, name) in places.items():
        if group[name] != PYTHON_FUNCTION:
            continue
        # One function for the whole boundary becomes the rest when sides are added.
        given = "boundary" if key == f"boundary.{REST}" and key not in functions else key
        if given not in functions:
            raise InputError(
                f"{key.removesuffix('.formula')} was a Python function, and a run stores no code. "
                "Open this run from Python, with deepobstacle.load(run, problem)."
            )
        group[name] = functions[given]
    return keys
