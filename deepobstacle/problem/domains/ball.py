"""A ball in any dimension."""

import math

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.base import Domain, log_ball_volume
from deepobstacle.problem.streams import Stream


def unit_ball_points(n: int, d: int, stream: Stream) -> Tensor:
    return stream.directions(n, d) * stream.uniform(n, 1) ** (1 / d)


class Ball(Domain):
    steepness = 2.0

    def __init__(self, center: Tensor, radius: float):
        super().__init__(center - radius, center + radius)
        self.radius = radius
        self.log_volume = log_ball_volume(self.d) + self.d * math.log(radius)

    def _local(self, x: Tensor) -> Tensor:
        return (x - placed(self.center, x)) / self.radius

    def inside(self, x: Tensor) -> Tensor:
        return self._local(x).norm(dim=1) < 1

    def surrogate(self, x: Tensor) -> Tensor:
        return 1 - self._local(x).square().sum(1)

    def distance(self, x: Tensor) -> Tensor:
        return self.radius * (1 - self._local(x).norm(dim=1))

    def onto_boundary(self, x: Tensor) -> Tensor:
        local = self._local(x) + 1e-100  # the centre needs a direction too
        return placed(self.center, x) + self.radius * local / local.norm(dim=1, keepdim=True)

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        weight = self._local(x).square().sum(1, keepdim=True) ** 2
        return Ball.onto_boundary(self, x)[:, None], weight

    def propose(self, n: int, stream: Stream) -> Tensor:
        return placed(self.center, stream.device) + self.radius * unit_ball_points(
            n, self.d, stream
        )

    def log_proposal(self, x: Tensor) -> Tensor:
        return torch.full_like(x[:, 0], -self.log_volume)

    def reach(self, point: Tensor) -> float:
        return float((point - self.center).norm()) + self.radius
