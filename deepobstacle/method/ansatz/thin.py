"""Rests a free function on an obstacle that acts on a part of the boundary alone.

With z = w − g, the nearness ρ of the part, and the width L of the smooth maximum,

    M = (y + √(y² + (ρ·size)²))/2 for y = z + L/2,      G = M·√(M/(M + L)),
    u = w + κ·(G − z),      κ = δ/(δ + 2ρ).

On the part u − g = G, which is zero in contact and leaves it with the power 3/2, as the solution
does. There z goes on to set the slope across the part. Stored weights depend on these formulas.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.method.ansatz.batch import Dual
from deepobstacle.method.ansatz.contact import narrowed
from deepobstacle.problem.parts.sides import PartObstacle
from deepobstacle.problem.probes import with_gradient

_TINY = 1e-12


@dataclass
class Thin:
    """In a batch's units."""

    height: Dual  # g
    nearness: Dual  # ρ
    reach: Dual  # κ


def thin_at(
    obstacle: PartObstacle, x: Tensor, d: int, surrogate: Dual, length: float, unit: Tensor
) -> Thin:
    """`surrogate` has the gradient of δ by the units of `length`."""
    height, rise = with_gradient(obstacle.height, x)
    near, slope = with_gradient(lambda y: obstacle.nearness(y[:, :d]).relu(), x)
    slope, total = slope.T * length, (surrogate.value + 2 * near).clamp_min(1e-30)
    reach = surrogate.value / total
    spread = ((1 - reach) * surrogate.gradient - 2 * reach * slope) / total
    return Thin(Dual(height / unit, rise.T * length / unit), Dual(near, slope), Dual(reach, spread))


def rest_on_part(w: Dual, thin: Thin, size: Dual, width: Dual) -> Dual:
    z = Dual(w.value - thin.height.value, w.gradient - thin.height.gradient)
    y, blur = z.value + width.value / 2, _blur(thin, size)
    root = (y.square() + blur.value.square() + _TINY**2).sqrt()
    m = (y + root) / 2
    m_slope = (m * (z.gradient + width.gradient / 2) + blur.value * blur.gradient / 2) / root
    share = (m / (m + width.value).clamp_min(_TINY)).clamp_min(_TINY)
    factor = share.sqrt()
    lift = m * factor - z.value
    slope = factor * ((3 - share) * m_slope - share * width.gradient) / 2 - z.gradient
    gradient = torch.addcmul(w.gradient, thin.reach.value, slope).addcmul(lift, thin.reach.gradient)
    return Dual(torch.addcmul(w.value, thin.reach.value, lift), gradient)


def width_above(thin: Thin, upper: Dual, size: Dual, width: Dual) -> Dual:
    """One with which an upper obstacle cannot push u through the part's."""
    room, blur = upper.value - thin.height.value, _blur(thin, size)
    slope = (upper.gradient - thin.height.gradient) * (room > 0) + blur.gradient
    return narrowed(width, Dual(room.relu() + blur.value, slope))


def _blur(thin: Thin, size: Dual) -> Dual:
    near = thin.nearness
    return Dual(near.value * size.value, near.value * size.gradient + size.value * near.gradient)
