"""Random numbers that are spread more evenly than independent ones, for smooth integrands."""

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.problem.streams import Stream

_SMALLEST = 2.0**-32  # below the sequence's resolution, so that no point lies on a face


class EvenStream(Stream):
    """For d ≤ 3, places points within their cells by a scrambled Sobol sequence, so that the
    errors of neighbouring cells cancel. Each point by itself has its usual law. On the CPU."""

    def uniform(self, *shape: int) -> Tensor:
        if len(shape) != 2 or not shape[0] or not 0 < shape[1] <= LOW_DIMENSION:
            return super().uniform(*shape)
        engine = SobolEngine(shape[1], scramble=True, seed=int(self.indices(1, 2**31)))
        return engine.draw(shape[0], dtype=torch.float64).clamp_min(_SMALLEST)

    def normal(self, *shape: int) -> Tensor:
        if shape[-1] > LOW_DIMENSION:
            return super().normal(*shape)
        return torch.special.ndtri(self.uniform(*shape).clamp_min(_SMALLEST))
