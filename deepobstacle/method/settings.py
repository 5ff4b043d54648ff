"""Typed settings of the method. docs/config.md explains each key."""

from dataclasses import dataclass

ANSATZES = ("smooth_max", "paper")
# The class in functionals/losses.py of each loss: by name, so that a check needs no torch.
FUNCTIONALS = {
    "J": "LeastSquares",
    "L": "IntegratedByParts",
    "energy": "Energy",
    "energy_penalty": "PenalisedEnergy",
    "residual": "Residual",
}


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
    grid_nodes: int | None = None
    grid_above: float = 0.005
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
