"""A smooth maximum that rests a free function on the obstacles.

With k = clip(3/4 − (w − g)/L, 0, 1), u = max(g, w + L k⁴/4) equals g where k = 1 and w where
k = 0. It leaves g quadratically, as the solution does, and joins w with three derivatives.
"""

import torch
from torch import Tensor

from deepobstacle.method.ansatz.batch import Dual

_TINY = 1e-12


def _rest(w: Dual, obstacle: Dual, width: Dual, sign: int) -> tuple[Dual, Tensor]:
    size = width.value.clamp_min(_TINY)
    level = torch.addcdiv(size.new_full((), 0.75), obstacle.value - w.value, size, value=sign)
    k = level.clamp(0, 1)
    cube = k**3
    fourth = cube * k
    free = torch.addcmul(w.value, fourth, width.value, value=sign / 4)
    gradient = torch.addcmul(w.gradient, cube, obstacle.gradient - w.gradient)
    gradient = torch.addcmul(gradient, cube - fourth, width.gradient, value=0.75 * sign)
    # A ratio, so that shrinking w and L together does not look like a way out.
    buried = level.clamp_min(1).log()
    return Dual(torch.where(k >= 1, obstacle.value, free), gradient), buried


def constrain(w: Dual, obstacles: dict[int, Dual], width: Dual) -> tuple[Dual, Tensor]:
    """u, and how far w has sunk beyond the level at which contact starts.

    The width L ≥ 0 vanishes on the boundary, so that u = w there.
    """
    if len(obstacles) == 1:
        ((sign, obstacle),) = obstacles.items()
        return _rest(w, obstacle, width, sign)
    lower, upper = obstacles[1], obstacles[-1]
    above, in_lower = _rest(w, lower, width, 1)
    room = Dual(upper.value - lower.value, upper.gradient - lower.gradient)
    u, in_upper = _rest(above, upper, narrowed(width, room), -1)
    return u, in_lower + in_upper


def narrowed(width: Dual, room: Dual) -> Dual:
    """A width below 4/3 of the room under an upper obstacle cannot push u out of that room."""
    most = room.value.relu() * (4 / 3)
    share = width.value / (width.value + most).clamp_min(_TINY)
    slope = (1 - share).square() * width.gradient
    return Dual(share * most, torch.addcmul(slope, share.square(), room.gradient, value=4 / 3))
