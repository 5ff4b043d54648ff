"""A domain over a span of time, which is the last column of the points."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from deepobstacle.problem.domains.base import Domain
from deepobstacle.problem.streams import Stream

_ROUNDING = 1e-7  # of the duration: a time that was rounded when it was written


class Cylinder(Domain):
    """Its boundary is that of `space`, at any time: neither the start nor the end belongs to it.

    One unit of its time is `clock` units of the user's.
    """

    def __init__(self, space: Domain, duration: float, clock: float = 1.0):
        ends = torch.tensor([[0.0], [duration]], dtype=torch.float64)
        super().__init__(torch.cat([space.lower, ends[0]]), torch.cat([space.upper, ends[1]]))
        self.space, self.duration, self.clock = space, duration, clock
        self.log_volume = space.log_volume + math.log(duration)
        self.steepness, self.sparse, self.doubt = space.steepness, space.sparse, space.doubt
        self.pinned, self.tolerance = space.pinned, space.tolerance

    def show(self, point: Tensor) -> str:
        time = f"at t = {float(point[-1]) * self.clock:.6g}"
        return f"{self.space.show(point[:-1])} {time}"

    def inside(self, x: Tensor) -> Tensor:
        return self.space.inside(x[:, :-1]) & (x[:, -1] >= 0) & (x[:, -1] <= self.duration)

    def contains(self, x: Tensor) -> Tensor:
        return self.space.contains(x[:, :-1]) & self.lasts(x[:, -1])

    def lasts(self, times: Tensor) -> Tensor:
        """Whether each time is within the duration."""
        return (times / self.duration - 0.5).abs() <= 0.5 + _ROUNDING

    def surrogate(self, x: Tensor) -> Tensor:
        return self.space.surrogate(x[:, :-1])

    def distance(self, x: Tensor) -> Tensor:
        return self.space.distance(x[:, :-1])

    def clearance(self, x: Tensor) -> Tensor:
        return self.space.clearance(x[:, :-1])

    def to_junctions(self, x: Tensor) -> Tensor:
        return self.space.to_junctions(x[:, :-1])

    def onto_boundary(self, x: Tensor) -> Tensor:
        return torch.cat(
            [self.space.onto_boundary(x[:, :-1]), x[:, -1:].clamp(0, self.duration)], 1
        )

    def boundary_points(self, n: int, stream: Stream) -> Tensor:
        return self.at_random_times(self.space.boundary_points(n, stream), stream)

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        points, weights = self.space.blend(x[:, :-1])
        return torch.cat([points, x[:, None, -1:].expand(-1, points.shape[1], 1)], 2), weights

    def propose(self, n: int, stream: Stream) -> Tensor:
        return self.at_random_times(self.space.propose(n, stream), stream)

    def log_proposal(self, x: Tensor) -> Tensor:
        return self.space.log_proposal(x[:, :-1]) - math.log(self.duration)

    def at_random_times(self, x: Tensor, stream: Stream) -> Tensor:
        return torch.cat([x, self.duration * stream.uniform(len(x), 1)], 1)

    def state(self) -> dict[str, Any]:
        return self.space.state()

    def restored(self, state: Mapping[str, Any]) -> Domain:
        return Cylinder(self.space.restored(state), self.duration, self.clock)

    @property
    def middle(self) -> Tensor:
        return torch.cat([self.space.middle, self.center[-1:]])

    @property
    def outposts(self) -> Tensor:
        return self.at_random_times(self.space.outposts, Stream(0, "outposts"))

    def reach(self, point: Tensor) -> float:
        time = float(point[-1])
        return math.hypot(self.space.reach(point[:-1]), max(time, self.duration - time))

    @cached_property
    def friedrichs(self) -> float:
        return self.space.friedrichs


def at_time(x: Tensor, time: float) -> Tensor:
    """Points of space, with a column for that time."""
    return torch.nn.functional.pad(x, (0, 1), value=time)
