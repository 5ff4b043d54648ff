"""A re-entrant corner of a plane domain, and the singular functions that live there."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed


@dataclass(frozen=True)
class Corner:
    """Within `radius` of `point`, the domain is a wedge of `angle` ω > π around `bisector`.

    The singular functions jump across the ray opposite to the bisector. Where that ray meets the
    domain again, as from the corner of a hole, the jump is made to end after the length `cut`.
    """

    point: Tensor
    bisector: Tensor
    angle: float
    radius: float
    cut: float | None = None

    @property
    def power(self) -> float:
        return math.pi / self.angle

    def nearness(self, x: Tensor) -> Tensor:
        """1 at the point, falling smoothly to 0 at the radius."""
        return (1 - (x - placed(self.point, x)).square().sum(1) / self.radius**2).relu() ** 4

    def wedge(self, x: Tensor) -> Tensor:
        """(r/radius)^(π/ω) sin(πθ/ω), which vanishes on both edges. θ starts at an edge."""
        along, across = self._local(x)
        power = self.power
        squared = (along**2 + across**2).clamp_min(1e-300)
        return squared ** (power / 2) * self._profile(torch.atan2(across, along))

    def _profile(self, turn: Tensor) -> Tensor:
        return torch.cos(self.power * turn)

    def polar(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """log|z| and arg z [N], with z in radii and real on the bisector; and gradients [2, N]."""
        along, across = self._local(x)
        log_size, phase, slope = _logarithm(along, across)
        if self.cut is not None:
            end = self.cut / self.radius
            far_size, far_phase, far_slope = _logarithm(along + end, across)
            log_size = log_size - far_size + math.log(end)
            phase, slope = phase - far_phase, slope - far_slope
        outward = placed(self._axes, x).T @ slope / self.radius
        return log_size, phase, outward, torch.stack([-outward[1], outward[0]])

    def harmonics(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The real and imaginary parts of z^(π/ω) [2, N], and their gradients [2, 2, N]."""
        log_size, phase, outward, around = self.polar(x)
        power = self.power
        size = (power * log_size).exp()
        real, imaginary = size * (power * phase).cos(), size * (power * phase).sin()
        outward, around = power * outward, power * around
        gradients = [real * outward - imaginary * around, imaginary * outward + real * around]
        return torch.stack([real, imaginary]), torch.stack(gradients)

    @cached_property
    def _axes(self) -> Tensor:
        normal = torch.stack([-self.bisector[1], self.bisector[0]])
        return torch.stack([self.bisector, normal])

    def _local(self, x: Tensor) -> tuple[Tensor, ...]:
        return (placed(self._axes, x) @ (x - placed(self.point, x)).T / self.radius).unbind()


def _logarithm(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """log|z|, arg z and ∇log|z| for z = a + ib."""
    squared = (a**2 + b**2).clamp_min(1e-300)
    return squared.log() / 2, torch.atan2(b, a), torch.stack([a, b]) / squared
