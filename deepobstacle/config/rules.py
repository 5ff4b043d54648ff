"""The range of each config key."""

import re
from collections.abc import Callable
from typing import Any

from deepobstacle.analysis.album import FORMATS
from deepobstacle.method.settings import ANSATZES, FUNCTIONALS
from deepobstacle.problem import limits

MOST_STEPS, MOST_POINTS, MOST_WIDTH, MOST_NODES = 10**12, 10**7, 4096, 10**7
MOST_TIME_STEPS, MOST_EVALUATED = 4096, 10**8

Rule = tuple[Callable[[Any], bool], str]
_POSITIVE: Rule = (lambda value: value > 0, "positive")
_NOT_NEGATIVE: Rule = (lambda value: value >= 0, "zero or more")


def _between(low: int, high: int) -> Rule:
    return lambda value: low <= value <= high, f"from {low:,} to the limit of {high:,}"


def _one_of(*options: str) -> Rule:
    return lambda value: value in options, f"one of {', '.join(options)}"


RULES: dict[str, Rule] = {
    "d": _between(1, limits.DIMENSION),
    "process.steps": _between(1, MOST_TIME_STEPS),
    "seed": _between(0, 2**63 - 1),
    "device": (
        lambda value: bool(re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,3})?", value)),
        "auto, cpu, cuda or cuda:N",
    ),
    "dtype": _one_of("float32", "float64"),
    "threads": _between(1, 1024),
    "architecture.ansatz": _one_of(*ANSATZES),
    "architecture.width": _between(1, MOST_WIDTH),
    "architecture.depth": _between(1, 64),
    "architecture.activation": _one_of("tanh", "softplus", "relu"),
    "architecture.softplus_beta": _POSITIVE,
    "architecture.smoothing": _POSITIVE,
    "architecture.grid_nodes": _between(0, MOST_NODES),
    "architecture.grid_above": _NOT_NEGATIVE,
    "architecture.windows": _between(1, 1024),
    "architecture.positive_map": _one_of("square", "relu"),
    "architecture.multiplier_widths": (
        lambda widths: 1 <= len(widths) <= 64 and all(1 <= width <= 4096 for width in widths),
        "a list of 1 to 64 widths from 1 to 4096",
    ),
    "architecture.step_width": _POSITIVE,
    "loss.functional": _one_of(*FUNCTIONALS),
    "loss.penalty": _POSITIVE,
    "loss.far_weight": _between(0, 1),
    "optimizer.name": _one_of("adam", "soap", "lbfgs"),
    "optimizer.lr": _POSITIVE,
    "optimizer.betas": (
        lambda betas: len(betas) == 2 and all(0 <= beta < 1 for beta in betas),
        "two numbers from 0 to below 1",
    ),
    "optimizer.warmup": _between(0, 10**12),
    "optimizer.decay": _between(0, 10),
    "optimizer.clip": _POSITIVE,
    "optimizer.precondition_every": _POSITIVE,
    "optimizer.iterations": _between(1, 1000),
    "train.steps": _between(1, MOST_STEPS),
    "train.points": _between(1, MOST_POINTS),
    "train.chunk": _POSITIVE,
    "train.seconds": _POSITIVE,
    "train.tolerance": _POSITIVE,
    "train.rounds": _between(1, 1000),
    "train.parameter_bound": _POSITIVE,
    "train.recoveries": _between(0, 100),
    "train.checkpoint_seconds": _NOT_NEGATIVE,
    "evaluation.points": _between(1024, MOST_EVALUATED),
    "evaluation.confidence": (lambda value: 0.5 <= value < 1, "from 0.5 to below 1"),
    "evaluation.figure_format": _one_of(*FORMATS),
    "evaluation.uniform_points": _between(0, 10**7),
}
