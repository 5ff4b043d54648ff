"""Where an obstacle falls abruptly between two nodes, a grid cannot tell where its brink is.

The solution's spline must clear the brink, or clipping would put slivers of the cliff into ũ. The
multiplier must keep behind it, or it would press where there is a gap. So they see two obstacles.
"""

import numpy as np
from scipy import ndimage

from deepobstacle.method.grid.lattice import Array, Lattice, Mask

_ABRUPT = 10  # a cliff is this many times as steep as the two edges that lead to it
_LEAST_DROP = 1e-9  # as a share of the obstacle's range: less is rounding
# On average the true brink is half an edge beyond the last node on top. That is a quarter of the
# way from the outer obstacle to the inner one, and somewhat more for a slanted brink.
_INWARDS = 0.3
_FADE = 5  # nodes


def moved(lattice: Lattice, heights: Array, inside: Mask, outwards: bool) -> Array:
    """A lower obstacle at the nodes, with each brink moved by one node."""
    least = _LEAST_DROP * np.ptp(heights)
    for i in range(lattice.d):
        rows = np.moveaxis(heights, i, -1)
        result, lengths = rows.copy(), np.diff(lattice.axes[i])
        for way in (slice(None), slice(None, None, -1)):
            own, target = rows[..., way], result[..., way]
            drops = -np.diff(own)
            slopes = np.abs(drops) / lengths[way]
            before = np.maximum(slopes[..., :-2], slopes[..., 1:-1])
            cliff = (drops[..., 2:] > least) & (slopes[..., 2:] > _ABRUPT * before)
            # Beyond the boundary the heights are only continued, and so look flat.
            cliff &= np.moveaxis(inside, i, -1)[..., way][..., :-3]
            if outwards:
                np.maximum(target[..., 3:], own[..., 2:-1], out=target[..., 3:], where=cliff)
            else:
                np.minimum(target[..., 2:-1], own[..., 3:], out=target[..., 2:-1], where=cliff)
        heights = np.moveaxis(result, -1, i)
    return heights


def between(outer: Array, inner: Array, brinks: Mask) -> Array:
    """The outer obstacle's solution at the brinks, and without its bias away from them."""
    away = ((ndimage.distance_transform_edt(~brinks) - 1) / _FADE).clip(0, 1)
    return outer + _INWARDS * away * (inner - outer)
