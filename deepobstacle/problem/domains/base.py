"""What every domain provides. Points are float64 tensors [N, d] in the user's coordinates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.corner import Corner
from deepobstacle.problem.probes import Function, show_point
from deepobstacle.problem.streams import Stream


def log_ball_volume(d: int) -> float:
    """Of the unit ball. Its sphere has d times that area."""
    return d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1)


def first_bessel_zero(order: float) -> float:
    """At a zero, the recurrence in the order is an eigenvalue problem for its reciprocal."""
    orders = order + torch.arange(1, 32 + 12 * abs(order) ** (1 / 3), dtype=torch.float64)
    recurrence = (4 * orders * (orders + 1)).rsqrt().diag(-1)
    return 1 / float(torch.linalg.eigvalsh(recurrence)[-1])


class Domain(ABC):
    """A bounded open set inside the box from `lower` to `upper`."""

    corners: tuple[Corner, ...] = ()
    log_volume: float
    steepness: float = 4.0  # roughly, |∇δ| on the boundary times `length`
    sparse = False  # whether it fills so little of its box that a grid on the box misses it
    doubt: str | None = None  # why `propose` may miss a part of it
    to_user: Function | None = None  # maps its points, if they are not the user's own
    pinned = True  # whether u has given values on some of the boundary

    def __init__(self, lower: Tensor, upper: Tensor):
        self.lower, self.upper = lower, upper
        self.d = len(lower)
        self.center = (lower + upper) / 2
        self.half_widths = (upper - lower) / 2
        self.length = float(self.half_widths.max())
        # Points that were rounded when they were written still count as on the boundary.
        self.tolerance = 1e-7 * float(self.half_widths.min()) + 1e-15 * float(upper.abs().max())

    @abstractmethod
    def inside(self, x: Tensor) -> Tensor:
        """Whether each point is in the open set."""

    @abstractmethod
    def surrogate(self, x: Tensor) -> Tensor:
        """δ: smooth, positive inside and zero on the boundary, with a maximum near 1."""

    @abstractmethod
    def distance(self, x: Tensor) -> Tensor:
        """The distance to the boundary from points in or next to the domain."""

    @abstractmethod
    def onto_boundary(self, x: Tensor) -> Tensor:
        """A boundary point near each point."""

    @abstractmethod
    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Boundary points p [N, F, d] and weights c [N, F] that extend boundary values inwards.

        x ↦ Σ c b(p) is continuous, and equals b on the boundary.
        """

    def propose(self, n: int, stream: Stream) -> Tensor:
        """Independent points that cover the domain; some may lie outside."""
        return placed(self.lower, stream.device) + (
            2 * placed(self.half_widths, stream.device) * stream.uniform(n, self.d)
        )

    def log_proposal(self, x: Tensor) -> Tensor:
        """The log density of `propose` at points inside."""
        return torch.full_like(x[:, 0], -float((2 * self.half_widths).log().sum()))

    def state(self) -> dict[str, Any]:
        """Whatever a search has found about the shape, for a run to store."""
        return {}

    def restored(self, state: Mapping[str, Any]) -> "Domain":
        """The domain as it was when it gave this state."""
        return self

    def released(self) -> "Domain":
        """The domain as the first release saw it."""
        return self

    @property
    def middle(self) -> Tensor:
        """Roughly the centre of mass, which need not be inside."""
        return self.center

    @property
    def outposts(self) -> Tensor:
        """Points inside [n, d], on small parts or next to small faces, that sampling may miss."""
        return self.center.expand(0, -1)

    @property
    def foci(self) -> list[tuple[Tensor, float]]:
        """Singular points other than `corners`, each with the radius over which it is felt."""
        return []

    def show(self, point: Tensor) -> str:
        """For a message, in the user's coordinates."""
        return show_point(point if self.to_user is None else self.to_user(point))

    def clearance(self, x: Tensor) -> Tensor:
        """About the distance to where u has given values."""
        return self.distance(x)

    def to_junctions(self, x: Tensor) -> Tensor:
        """About the distance to where a part with a flux makes the solution singular."""
        return torch.full_like(x[:, 0], torch.inf)

    def contains(self, x: Tensor) -> Tensor:
        """Whether each point is in the domain or on its boundary."""
        return self.inside(x) | (self.distance(x).abs() <= self.tolerance)

    def reach(self, point: Tensor) -> float:
        """A distance from the point beyond which there is no domain."""
        return float(((point - self.center).abs() + self.half_widths).norm())

    def interior_points(self, n: int, stream: Stream) -> Tensor:
        found = torch.empty(0, self.d, dtype=torch.float64)
        for _ in range(200):
            x = self.propose(max(n, 4096), stream)
            found = torch.cat([found, x[self.inside(x)]])
            if len(found) >= n:
                return found[:n]
        if not len(found):
            raise InputError("domain: it is empty, or too thin for any point to be found in it.")
        return found[stream.indices(n, len(found))]

    def boundary_points(self, n: int, stream: Stream) -> Tensor:
        return self.onto_boundary(self.interior_points(n, stream))

    @cached_property
    def anchor(self) -> Tensor:
        """A point well inside, at which no data is likely to be singular."""
        x = self.interior_points(64, Stream(0, "anchor"))
        return x[self.surrogate(x).argsort()[48]]

    @cached_property
    def boundary_anchor(self) -> Tensor:
        return self.onto_boundary(self.anchor[None])[0]

    @cached_property
    def friedrichs(self) -> float:
        """C with ‖v‖ ≤ C‖∇v‖ on H¹₀: that of the enclosing box, or of a ball of equal volume."""
        radius = math.exp((self.log_volume - log_ball_volume(self.d)) / self.d)
        return min(self.box_friedrichs, radius / first_bessel_zero(self.d / 2 - 1))

    @property
    def box_friedrichs(self) -> float:
        return 1 / (math.pi * float((1 / (2 * self.half_widths)).norm()))
