"""Random streams. Each is a pure function of a seed and a label, so none has state to save."""

import zlib

import numpy as np
import torch
from torch import Tensor


class Stream:
    """Float64 random numbers on a device, independent of those with any other label."""

    def __init__(self, seed: int, purpose: str, *counters: int, device: torch.device | str = "cpu"):
        self.device = torch.device(device)
        key = (zlib.crc32(purpose.encode()), *counters)
        state = np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)
        # Meta tensors hold no numbers and have no generator.
        self._generator = None if self.device.type == "meta" else torch.Generator(self.device)
        if self._generator is not None:
            self._generator.manual_seed(int(state[0]))

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self._generator, device=self.device, dtype=torch.float64)

    def normal(self, *shape: int) -> Tensor:
        # Float32 draws are several times as fast, and fine enough for directions and weights.
        return self.single_normal(*shape).double()

    def single_normal(self, *shape: int) -> Tensor:
        return torch.randn(
            shape, generator=self._generator, device=self.device, dtype=torch.float32
        )

    def directions(self, n: int, d: int) -> Tensor:
        """Uniform points of the unit sphere, [n, d]."""
        normal = self.normal(n, d) + 1e-30
        return normal / normal.norm(dim=1, keepdim=True)

    def indices(self, n: int, count: int) -> Tensor:
        """n uniform whole numbers below count."""
        return (self.uniform(n) * count).long()
