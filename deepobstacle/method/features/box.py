"""Two functions that vanish on the boundary of a box, for d > 3.

In high d nearly every point of a box is next to several faces, and a solution there is no smooth
multiple of any simple distance. It usually is one of the torsion function T, with −ΔT = 1, or of
the product P = Π(1 − x_i²). T is the integral over time of a product of one-dimensional heat
flows, so a few products of error functions, with fitted weights, come close to it.
"""

import math

import numpy as np
import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Box

Profile = tuple[Tensor, Tensor, Tensor]  # values [M, N], gradients [M, d, N], Laplacians [M, N]


class BoxProfiles(Feature):
    """Lengths are in units of the box's `length`. Both gradients are about 1/C in size."""

    inputs = shapes = 2

    def __init__(self, box: Box):
        super().__init__()
        self._box = box
        self._halves = (box.half_widths / box.length)[:, None]
        crowding = float((1 / self._halves).sum())  # the inverse distance to the nearest face
        gentlest = 0.8 / float(self._halves.min())
        self._rates = torch.from_numpy(np.geomspace(gentlest, 6 * crowding, 8))[:, None, None]
        self._last_rate = 12 * crowding
        # numpy's legacy generator is frozen, and saved weights depend on this fit.
        random = np.random.RandomState(0)
        t = random.uniform(-1, 1, (2048, box.d))
        t[:256] *= random.uniform(0, 1, (256, 1))
        _, gradients, laplacians = self._products(
            box.center + box.half_widths * torch.from_numpy(t), torch.float64
        )
        sizes = laplacians[:-1].abs().mean(1, keepdim=True)
        fit = np.linalg.lstsq((laplacians[:-1] / sizes).T.numpy(), -np.ones(len(t)), rcond=1e-10)[0]
        self._mix = torch.block_diag(torch.from_numpy(fit) / sizes[:, 0], torch.ones(1))
        slopes = torch.tensordot(self._mix, gradients[..., 256:], 1).square().sum(1).mean(1).sqrt()
        # Uniform points all but miss P in high d, so its size is taken from the formula.
        slopes[1] = max((8 / 15) ** (box.d / 2), 1e-4) * math.sqrt(
            2.5 * float(self._halves.pow(-2).sum())
        )
        self._mix *= (box.length / box.friedrichs / slopes)[:, None]

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        """The flux may use E times their gradients."""
        x, decay = site.x, site.decay
        mix = placed(self._mix, x.new_empty(0, dtype=site.dtype))
        parts = [
            [torch.tensordot(mix, part, 1) for part in self._products(rows, site.dtype)]
            for rows in x.split(512)
        ]
        values, gradients, laplacians = (
            torch.cat(group, -1).to(x) for group in zip(*parts, strict=True)
        )
        slopes = gradients / (1 + values.square()).sqrt()[:, None]
        spread = laplacians + (gradients * decay).sum(1)
        inputs = Inputs(values.asinh() - 1, slopes, gradients, spread)
        return inputs, Shapes(values, gradients + values[:, None] * decay)

    def _products(self, x: Tensor, dtype: torch.dtype) -> Profile:
        """Products of factors q(x_i): error functions, then a sharp exponential, then 1 − x²."""
        box, least = self._box, torch.finfo(dtype).tiny ** 0.3
        s, t = (
            (room.T / box.length).clamp_min(least).to(dtype, memory_format=torch.contiguous_format)
            for room in (x - placed(box.lower, x), placed(box.upper, x) - x)
        )
        a, k, h = placed(self._rates, s), self._last_rate, placed(self._halves, s)
        value, first, second = _erf_factor(a, s)
        other, back, bend = _erf_factor(a, t)
        heat = (
            value * other / (a * h).erf().square(),
            first - back,
            bend + second - 2 * first * back,
        )
        near, far = (-k * s).clamp_min(-30), (-k * t).clamp_min(-30)
        q = near.expm1() * far.expm1()
        edge = q, k * (near.exp() - far.exp()) / q, -(k**2) * (near.exp() + far.exp()) / q
        parabola = s * t / h**2, 1 / s - 1 / t, -2 / (s * t)
        factors, slopes, bends = (
            torch.cat([many, one[None], last[None]])
            for many, one, last in zip(heat, edge, parabola, strict=True)
        )
        products = factors.log().sum(1).exp()
        return products, products[:, None] * slopes, products * bends.sum(1)


def _erf_factor(rate: Tensor, room: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """q = erf(rate·room), q′/q and q″/q."""
    z = (rate * room).clamp_max(6)
    value = z.erf()
    first = (2 / math.sqrt(math.pi) * rate) * (-z * z).exp() / value
    return value, first, -2 * rate * z * first
