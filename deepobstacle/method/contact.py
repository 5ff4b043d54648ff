"""A smooth maximum that rests a free function on the obstacles.

With k = clip(3/4 − (w − g)/L, 0, 1), u = max(g, w + L k⁴/4) equals g where k = 1 and w where
k = 0. It leaves g quadratically, as the solution does, and joins w with three derivatives.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.method.batch import Dual

_TINY = 1e-12


@dataclass
class Contact:
    u: Dual
    touch: Dual  # k³: 1 in contact and 0 far from it, with the same kink as ∇u
    buried: Tensor  # how far w is beyond the level at which contact starts


def _rest(w: Dual, obstacle: Dual, width: Dual, sign: int) -> Contact:
    size = width.value.clamp_min(_TINY)
    toward = obstacle.gradient - w.gradient
    level = (obstacle.value - w.value) / size
    unclipped = level + 0.75 if sign > 0 else 0.75 - level
    k = unclipped.clamp(0, 1)
    square = k * k
    cube = square * k
    rise = (square * square) * width.value
    resting = k >= 1
    value = torch.where(resting, obstacle.value, torch.add(w.value, rise, alpha=sign / 4))
    gradient = torch.addcmul(w.gradient, cube, toward)
    gradient = torch.addcmul(gradient, cube - square * square, width.gradient, value=0.75 * sign)
    rate = (square / size).masked_fill(resting, 0) * (3 * sign)
    slope = rate * torch.addcmul(toward, (k - 0.75), width.gradient, value=-sign)
    # Shrinking w and L together must not look like a way out, so only their ratio has a gradient.
    buried = (unclipped - 1).relu().log1p() * size.detach()
    return Contact(Dual(value, gradient), Dual(cube, slope), buried)


def constrain(w: Dual, obstacles: dict[int, Dual], width: Dual) -> Contact:
    """`width` L ≥ 0 vanishes on the boundary, so that u = w there."""
    if len(obstacles) == 1:
        ((sign, obstacle),) = obstacles.items()
        return _rest(w, obstacle, width, sign)
    lower, upper = obstacles[1], obstacles[-1]
    first = _rest(w, lower, width, 1)
    # A width below 4/3 of the room between the obstacles cannot push u under the lower one.
    room = (upper.value - lower.value).relu() * (4 / 3)
    share = width.value / (width.value + room).clamp_min(_TINY)
    slope = (1 - share).square() * width.gradient
    slope = torch.addcmul(slope, share.square(), upper.gradient - lower.gradient, value=4 / 3)
    second = _rest(first.u, upper, Dual(share * room, slope), -1)
    touch = Dual(*(a - b for a, b in zip(first.touch, second.touch, strict=True)))
    return Contact(second.u, touch, first.buried + second.buried)
