"""Typed settings of the method. docs/config.md explains each key."""

from dataclasses import dataclass


@dataclass
class ArchitectureSettings:
    ansatz: str = "smooth_max"
    width: int = 64
    depth: int | None = None
    activation: str = "tanh"
    softplus_beta: float = 100.0
    # ansatz=smooth_max
    features: bool = True
    envelope: bool = True
    smoothing: float = 1.0
    multiplier_network: bool = False
    # ansatz=paper
    positive_map: str = "square"
    multiplier_widths: list[int] | None = None
    step_layer: int | None = None
    step_width: float = 0.5


@dataclass
class LossSettings:
    functional: str = "J"
    balanced: bool = True
    log: bool = True
    penalty: float = 1000.0


@dataclass
class SamplerSettings:
    mixture: bool = True
    adaptive: bool = True
