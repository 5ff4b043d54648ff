"""Images of domains under a linear map, where they are not of their own kind."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.ball import Ball
from deepobstacle.problem.domains.base import Domain, first_bessel_zero
from deepobstacle.problem.domains.corner import Corner
from deepobstacle.problem.domains.slit import Slit
from deepobstacle.problem.linear import LinearMap
from deepobstacle.problem.probes import Function, with_gradient
from deepobstacle.problem.streams import Stream


class Mapped(Domain):
    """The points y for which `linear.stated(y)` lies in `inner`."""

    def __init__(self, inner: Domain, linear: LinearMap):
        self.inner, self.linear = inner, linear
        center, reaches = linear.working(inner.center), self._reaches()
        super().__init__(center - reaches, center + reaches)
        self.log_volume = inner.log_volume - linear.log_volume
        self.steepness, self.doubt, self.pinned = inner.steepness, inner.doubt, inner.pinned
        self.sparse = inner.sparse
        self._stretches = torch.linalg.svdvals(linear.matrix)
        self.tolerance += inner.tolerance / float(self._stretches[0])

    def _reaches(self) -> Tensor:
        return self.linear.inverse.abs() @ self.inner.half_widths

    def inside(self, x: Tensor) -> Tensor:
        return self.inner.inside(self.linear.stated(x))

    def surrogate(self, x: Tensor) -> Tensor:
        return self.inner.surrogate(self.linear.stated(x))

    def distance(self, x: Tensor) -> Tensor:
        return self._across(self.inner.distance, x)

    def _across(self, distance: Function, x: Tensor) -> Tensor:
        """From a distance in `inner`, that to the tangent plane at its nearest point."""
        value, slope = with_gradient(distance, self.linear.stated(x))
        slope = torch.nn.functional.normalize(slope.detach().nan_to_num(0.0, 0.0, 0.0))
        rate = (slope @ placed(self.linear.matrix, x)).norm(dim=1)
        return value / rate.clamp_min(float(self._stretches[-1]))

    def to_junctions(self, x: Tensor) -> Tensor:
        return self.inner.to_junctions(self.linear.stated(x)) / float(self._stretches[0])

    def onto_boundary(self, x: Tensor) -> Tensor:
        return self.linear.working(self.inner.onto_boundary(self.linear.stated(x)))

    def boundary_points(self, n: int, stream: Stream) -> Tensor:
        return self.linear.working(self.inner.boundary_points(n, stream))

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        points, weights = self.inner.blend(self.linear.stated(x))
        return self.linear.working(points), weights

    def propose(self, n: int, stream: Stream) -> Tensor:
        return self.linear.working(self.inner.propose(n, stream))

    def log_proposal(self, x: Tensor) -> Tensor:
        return self.inner.log_proposal(self.linear.stated(x)) + self.linear.log_volume

    def state(self) -> dict[str, Any]:
        return self.inner.state()

    def restored(self, state: Mapping[str, Any]) -> Domain:
        if (inner := self.inner.restored(state)) is self.inner:
            return self
        other = type(self)(inner, self.linear)
        other.to_user = self.to_user
        return other

    @cached_property
    def level(self) -> Function | None:
        """That of an implicit domain."""
        level = getattr(self.inner, "level", None)
        return level and self.linear.function(level)

    @property
    def middle(self) -> Tensor:
        return self.linear.working(self.inner.middle)

    @property
    def outposts(self) -> Tensor:
        return self.linear.working(self.inner.outposts)

    @cached_property
    def friedrichs(self) -> float:
        """The least of those of the inner domain, of the slabs between its box's faces, and of a
        ball of equal volume."""
        lengths = self.linear.matrix.norm(dim=1)
        normals = self.linear.matrix / lengths[:, None]
        rates = (math.pi * lengths / (2 * self.inner.half_widths)) ** 2
        # Slabs may share |∇v|² by any weights t with Σ t·(n·∇v)² ≤ |∇v|².
        weights = (rates / rates.max()) ** torch.tensor([[0], [0.125], [0.25], [0.5], [1], [8]])
        overlaps = torch.linalg.matrix_norm(weights.sqrt()[..., None] * normals, 2) ** 2
        slabs = float((weights @ rates / overlaps).max()) ** -0.5
        by_volume = self.box_friedrichs if self.doubt else super().friedrichs
        return min(slabs, by_volume, self.inner.friedrichs / float(self._stretches[-1]))


class MappedBall(Mapped):
    """An ellipsoid."""

    inner: Ball

    def _reaches(self) -> Tensor:
        return self.inner.radius * self.linear.inverse.norm(dim=1)

    def distance(self, x: Tensor) -> Tensor:
        """From below: no step h changes |x|² by more than 2·slope·h + (stretch·h)²."""
        offset = self.linear.stated(x) - placed(self.inner.center, x)
        room = self.inner.radius**2 - offset.square().sum(1)
        slope = (offset @ placed(self.linear.matrix, x)).norm(dim=1)
        return room / (slope + (slope**2 + float(self._stretches[0]) ** 2 * room.relu()).sqrt())

    def reach(self, point: Tensor) -> float:
        longest = self.inner.radius / float(self._stretches[-1])
        return min(super().reach(point), float((point - self.center).norm()) + longest)

    @cached_property
    def friedrichs(self) -> float:
        """By Barta's inequality, with the first eigenfunction of a ball whose radius is the least
        semi-axis and whose dimension is Σ (that radius/semi-axis)². It is exact for a ball."""
        widest = float(self._stretches[0])
        dimension = float(self._stretches.square().sum()) / widest**2
        barta = self.inner.radius / widest / first_bessel_zero(dimension / 2 - 1)
        return min(barta, super().friedrichs)


class MappedSlit(MappedBall):
    """An ellipse with a slit. Its singular function is that of the new coordinates."""

    def __init__(self, inner: Slit, linear: LinearMap):
        super().__init__(inner, linear)
        self._end = -linear.working(inner.corners[0].bisector)
        bisector, radius = -self._end / self._end.norm(), 1 / float(self._stretches[0])
        self.corners = (Corner(self.center, bisector, 2 * math.pi, radius),)

    def surrogate(self, x: Tensor) -> Tensor:
        corner = self.corners[0]
        # Beyond the corner's radius, which may be far below the length, the root levels off.
        far = (1 + x.square().sum(1) / corner.radius**2) ** 0.25
        return 2 * Ball.surrogate(self.inner, self.linear.stated(x)) * corner.wedge(x) / far

    def distance(self, x: Tensor) -> Tensor:
        end = placed(self._end, x)
        nearest = (x @ end / end.square().sum()).clamp(0, 1)[:, None] * end
        return torch.minimum(super().distance(x), (x - nearest).norm(dim=1))
