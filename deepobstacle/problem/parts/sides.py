"""The parts of the boundary on which a flux is given, as the solver sees them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from torch import Tensor

from deepobstacle.problem.probes import Function
from deepobstacle.problem.streams import Stream


class Surface(NamedTuple):
    """Points a hair inside the boundary. Σ exp(log_weight)·v(x) estimates the integral of v."""

    x: Tensor  # [N, d]
    normal: Tensor  # outwards, [N, d]
    log_weight: Tensor


class Conditions(NamedTuple):
    """n·A∇u + transfer·u = flux, where u is above the obstacle. Each is [N]."""

    flux: Tensor
    transfer: Tensor
    obstacle: Tensor  # −∞ on a part without one


class PartObstacle(NamedTuple):
    key: str
    nearness: Function  # of points of space: zero on the part alone, and about 1 far from it
    height: Function  # also inside the domain


class Sides(ABC):
    obstacles: list[PartObstacle]
    data: Mapping[str, Function] = {}  # the functions of these parts, by their keys

    @property
    def has_obstacle(self) -> bool:
        return bool(self.obstacles)

    @property
    def value_faces(self) -> Tensor | None:
        """[d, 2]: the lower and upper faces that have values all over. None unless it is a box."""
        return None

    @property
    def mixed_faces(self) -> Tensor | None:
        """Likewise those that have both values and fluxes."""
        return None

    @abstractmethod
    def draw(self, n: int, stream: Stream, values: bool = False, fresh: bool = False) -> Surface:
        """On the flux parts, or on those with `values`. Points may recur unless they are `fresh`,
        which needs a stream on the CPU."""

    @abstractmethod
    def conditions(self, x: Tensor, normal: Tensor) -> Conditions:
        """At points from `draw`, which may have a time as a further column."""
