"""A box with sides along the axes, in any dimension."""

from itertools import product

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.base import Domain


class Box(Domain):
    def __init__(self, lower: Tensor, upper: Tensor):
        super().__init__(lower, upper)
        self.log_volume = float((upper - lower).log().sum())
        self.steepness = 2.0 * self.d
        # Factors in units of the shortest side keep δ's slope equal on all faces of a long box.
        self._sizes = self.half_widths.min() / self.half_widths
        if self.d <= 3:
            self._moves = torch.tensor([m for m in product((-1, 0, 1), repeat=self.d) if any(m)])
        else:
            self._moves = torch.cat([-torch.eye(self.d), torch.eye(self.d)])

    def _local(self, x: Tensor) -> Tensor:
        return (x - placed(self.center, x)) / placed(self.half_widths, x)

    def _room(self, x: Tensor) -> Tensor:
        return torch.minimum(x - placed(self.lower, x), placed(self.upper, x) - x)

    def inside(self, x: Tensor) -> Tensor:
        return self.distance(x) > 0

    def surrogate(self, x: Tensor) -> Tensor:
        # A harmonic mean. The product of the same factors is tiny nearly everywhere for large d.
        size = placed(self._sizes, x)
        return size.sum() / (size / (1 - self._local(x).square()).clamp_min(1e-100)).sum(1)

    def distance(self, x: Tensor) -> Tensor:
        return self._room(x).amin(1)

    def onto_boundary(self, x: Tensor) -> Tensor:
        lower, upper = placed(self.lower, x), placed(self.upper, x)
        x = x.clamp(lower, upper)
        nearest = self._room(x).argmin(1, keepdim=True) == torch.arange(self.d, device=x.device)
        return torch.where(nearest, torch.where(x > placed(self.center, x), upper, lower), x)

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Coons's smooth interpolation up to d = 3; beyond that, inverse distances to the faces."""
        t, moves = self._local(x), placed(self._moves, x)
        if self.d <= 3:
            factors = torch.where(moves == 0, 1.0, -(1 + moves * t[:, None]) / 2)
            weights = -torch.stack(factors.unbind(2)).prod(0)
        else:
            weights = torch.cat([1 + t, 1 - t], 1).clamp_min(1e-30) ** -2
            weights = weights / weights.sum(1, keepdim=True)
        faces = torch.where(moves > 0, placed(self.upper, x), placed(self.lower, x))
        return torch.where(moves == 0, x[:, None], faces), weights
