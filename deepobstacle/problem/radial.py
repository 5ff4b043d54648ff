"""The first example of arXiv:2508.19412: a quartic obstacle under the fundamental solution."""

import math

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Ball
from deepobstacle.problem.domains.base import log_ball_volume


class RadialObstacle:
    """g = Q(r) = a r⁴ + b r² + c touches f_d(r) − f_d(R) at r0 and vanishes at the radius R."""

    def __init__(self, ball: Ball, r0: float):
        if not 0 < r0 < ball.radius:
            raise InputError(
                f"obstacle.r0 must lie between 0 and the ball's radius {ball.radius:g}, not {r0:g}."
            )
        self._ball, self._r0, d = ball, r0, ball.d
        log_slope = (1 - d) * math.log(r0) - math.log(d) - log_ball_volume(d)
        if abs(log_slope) > 600:
            raise InputError(f"obstacle.r0={r0:g} gives values beyond float64 when d = {d}.")
        self._slope = math.exp(log_slope)  # −f_d′(r0)
        # As a polynomial in s = r²: Q = height + tilt·(s − r0²) + a·(s − r0²)².
        height = float(self._harmonic(torch.tensor(r0, dtype=torch.float64)))
        tilt, span = -self._slope / (2 * r0), ball.radius**2 - r0**2
        self.a = -(height + tilt * span) / span**2
        self.b = tilt - 2 * self.a * r0**2
        self.c = height - tilt * r0**2 + self.a * r0**4

    def _harmonic(self, r: Tensor) -> Tensor:
        """f_d(r) − f_d(R)."""
        d, r0, radius = self._ball.d, self._r0, self._ball.radius
        if d == 2:
            return self._slope * r0 * torch.log(radius / r)
        return self._slope * r0 / (d - 2) * ((r0 / r) ** (d - 2) - (r0 / radius) ** (d - 2))

    def _squared(self, x: Tensor) -> Tensor:
        return (x - placed(self._ball.center, x)).square().sum(1)

    def __call__(self, x: Tensor) -> Tensor:
        s, outer = self._squared(x), self._ball.radius**2
        return (s - outer) * (self.a * s - self.c / outer)

    def exact(self, x: Tensor) -> Tensor:
        s, inner = self._squared(x), self._r0**2
        return torch.where(s <= inner, self(x), self._harmonic(s.clamp_min(inner).sqrt()))
