"""Typed settings of the method. docs/config.md explains each key."""

from dataclasses import dataclass

ANSATZES = ("tailored", "smooth_max", "paper")
# The class in functionals/losses.py of each loss: by name, so that a check needs no torch.
FUNCTIONALS = {
    "J": "LeastSquares",
    "L": "IntegratedByParts",
    "energy": "Energy",
    "energy_penalty": "PenalisedEnergy",
    "residual": "Residual",
}

_POINTS_FOR_A_NODE = 4  # so that a grid takes a fraction of the training's time
_LEAST_NODES = 8192  # a coarser grid would hide a short run's faults, and mend little
_MOST_NODES = {1: 2**16, 2: 2**20, 3: 2**20}  # by d; about a gigabyte, and rounding in d = 1


@dataclass
class ArchitectureSettings:
    ansatz: str = "tailored"
    width: int = 64
    depth: int | None = None
    activation: str = "tanh"
    softplus_beta: float = 100.0
    # ansatz=tailored or smooth_max
    features: bool = True
    envelope: bool = True
    smoothing: float = 1.0
    multiplier_network: bool = False
    grid_nodes: int | None = None
    grid_above: float = 0.01
    windows: int | None = None
    # ansatz=paper
    positive_map: str = "square"
    multiplier_widths: list[int] | None = None
    step_layer: int | None = None
    step_width: float = 0.5

    def nodes_for(self, d: int, points: int) -> int:
        """Of the finest grid, after training on that many points in all."""
        if d not in _MOST_NODES:
            return 0
        if self.grid_nodes is not None:
            return self.grid_nodes
        nodes = min(points // _POINTS_FOR_A_NODE, _MOST_NODES[d])
        return nodes if self.ansatz == "tailored" and nodes >= _LEAST_NODES else 0


@dataclass
class LossSettings:
    functional: str = "J"
    balanced: bool = True
    log: bool = True
    penalty: float = 1000.0
    far_weight: float = 0.0


@dataclass
class SamplerSettings:
    mixture: bool = True
    adaptive: bool = True
