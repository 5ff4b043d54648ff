"""The typed config of a run. docs/config.md explains each key."""

from dataclasses import dataclass, field
from typing import Any

from deepobstacle.method.settings import ArchitectureSettings, LossSettings, SamplerSettings
from deepobstacle.training.settings import OptimizerSettings, TrainSettings

PYTHON_FUNCTION = "<python function>"
"""Stands in the config for data that was given to `solve` as a function."""


@dataclass
class DomainSettings:
    shape: str = "ball"
    radius: Any = None
    center: Any = None
    lower: Any = None
    upper: Any = None
    vertices: Any = None
    holes: Any = None
    inside: Any = None


@dataclass
class ObstacleSettings:
    formula: Any = None
    r0: float | None = None


@dataclass
class ProcessSettings:
    model: str | None = None
    start: Any = None
    volatility: Any = None
    dividend: Any = None
    drift: Any = None
    correlation: Any = 0
    steps: int | None = None


@dataclass
class EvaluationSettings:
    points: int = 32768
    confidence: float = 0.99
    uniform_points: int = 0
    figures: bool = True
    figure_format: str = "png"


@dataclass
class Config:
    name: str | None = None
    d: int = 2
    domain: DomainSettings = field(default_factory=DomainSettings)
    define: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)  # of the keys of a TableEntry
    obstacle: ObstacleSettings = field(default_factory=ObstacleSettings)
    upper_obstacle: Any = None
    diffusion: Any = 1
    velocity: Any = 0
    reaction: Any = 0
    force: Any = 0
    boundary: Any = 0
    duration: Any = None
    initial: Any = None
    exact: Any = None
    process: ProcessSettings = field(default_factory=ProcessSettings)
    rate: Any = 0
    maturity: Any = None
    payoff: Any = None
    exercise: Any = "american"
    seed: int = 0
    device: str = "auto"
    dtype: str = "float32"
    threads: int | None = None
    tf32: bool = False
    architecture: ArchitectureSettings = field(default_factory=ArchitectureSettings)
    loss: LossSettings = field(default_factory=LossSettings)
    optimizer: OptimizerSettings = field(default_factory=OptimizerSettings)
    sampler: SamplerSettings = field(default_factory=SamplerSettings)
    train: TrainSettings = field(default_factory=TrainSettings)
    evaluation: EvaluationSettings = field(default_factory=EvaluationSettings)
