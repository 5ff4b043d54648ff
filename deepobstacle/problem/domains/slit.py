"""The unit disc without the segment {0} × [0, 1]."""

import math

import torch
from torch import Tensor

from deepobstacle.problem.domains.ball import Ball
from deepobstacle.problem.domains.corner import Corner


class Slit(Ball):
    def __init__(self) -> None:
        super().__init__(torch.zeros(2, dtype=torch.float64), 1.0)
        down = torch.tensor([0.0, -1.0], dtype=torch.float64)
        self.corners = (Corner(self.center, down, 2 * math.pi, 1.0),)

    def _onto_slit(self, x: Tensor) -> Tensor:
        # A hair to the point's own side, since boundary data may differ between the two sides.
        height = x[:, 1].clamp(1e-30, 1)
        return torch.stack([(1e-14 * height).copysign(x[:, 0].detach()), height], 1)

    def _to_slit(self, x: Tensor) -> Tensor:
        return torch.stack([x[:, 0], x[:, 1].clamp_max(0)], 1).norm(dim=1)

    def inside(self, x: Tensor) -> Tensor:
        return self.distance(x) > 0

    def surrogate(self, x: Tensor) -> Tensor:
        return 1.87 * super().surrogate(x) * self.corners[0].wedge(x)

    def distance(self, x: Tensor) -> Tensor:
        return torch.minimum(super().distance(x), self._to_slit(x))

    def onto_boundary(self, x: Tensor) -> Tensor:
        nearer = self._to_slit(x) < super().distance(x)
        return torch.where(nearer[:, None], self._onto_slit(x), super().onto_boundary(x))

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        circle, fade = super().blend(x)
        to_circle = super().surrogate(x) ** 2
        to_slit = self.corners[0].wedge(x) ** 2
        share = (to_circle / (to_circle + to_slit).clamp_min(1e-100))[:, None]
        # Below the tip the two sides meet: there the data is read at the tip, from one side.
        tip = torch.full_like(x, 1e-30)
        slit = torch.where(x[:, 1:] > 0, self._onto_slit(x), tip)
        return torch.cat([circle, slit[:, None]], 1), torch.cat([fade * (1 - share), share], 1)
