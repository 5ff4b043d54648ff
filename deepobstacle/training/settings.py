"""Typed settings of the training. docs/config.md explains each key."""

from dataclasses import dataclass, field


@dataclass
class OptimizerSettings:
    name: str = "adam"
    lr: float = 1e-2
    betas: list[float] = field(default_factory=lambda: [0.9, 0.99])
    warmup: int = 50
    decay: float = 1.0
    clip: float | None = 1.0
    precondition_every: int = 10
    iterations: int = 4


@dataclass
class TrainSettings:
    steps: int = 2000
    points: int = 512
    chunk: int = 1024
    seconds: float | None = None
    tolerance: float | None = None
    rounds: int = 1
    parameter_bound: float | None = None
    recoveries: int = 5
    checkpoint_seconds: float = 20.0
