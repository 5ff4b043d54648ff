"""Where an obstacle has detail between the nodes, its values at the nodes say too little.

As at a cliff, the solution's spline must clear all of that detail, and the multiplier presses on
its mean. Crests that stuck out would give ũ their own slope, which may have infinite energy.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from scipy import ndimage

from deepobstacle.method.grid.lattice import Array, Lattice, Mask
from deepobstacle.method.grid.nodes import values_inside
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.formula import enclose
from deepobstacle.problem.probes import Function
from deepobstacle.problem.streams import Stream

_SAMPLES = {1: 16, 2: 5, 3: 3}  # along each axis of a hat function
_TIGHT = 0.2  # an enclosure is believed if it adds at most this share of the samples' range


@dataclass
class Crests:
    """Of a lower obstacle."""

    nodes: Mask
    tops: Array  # its maximum under each of these nodes' hat functions
    means: Array  # and its mean, weighted by them


def find_crests(
    obstacle: Function,
    sign: int,
    domain: Domain,
    lattice: Lattice,
    inside: Mask,
    heights: Array,
    slope: float,
) -> Crests:
    """Where sign·obstacle peaks between nodes, and strays from their `heights` by more than
    slope·spacing."""
    stream, d = Stream(0, "crests"), lattice.d

    def height(points: Array) -> Array:
        return sign * values_inside(obstacle, domain, torch.from_numpy(points)).numpy()

    lower, sides = lattice.cell_boxes(inside.nonzero())
    probes, nodes = lower + sides * stream.uniform(*lower.shape).numpy(), np.zeros_like(inside)
    nodes[inside] = np.abs(height(probes) - lattice.linear(heights)(probes)) > slope * sides.max(1)
    # Next to the boundary, `heights` is only continued, and no hat function fits.
    nodes = ndimage.maximum_filter(nodes & ndimage.minimum_filter(inside, 3), 3) & inside
    tops = least = heights[nodes]
    if not nodes.any():
        return Crests(nodes, tops, tops)
    low, own, high = (
        np.stack([axis[at + k] for axis, at in zip(lattice.axes, nodes.nonzero(), strict=True)], 1)
        for k in (-1, 0, 1)
    )
    total, weight = np.zeros_like(tops), np.full_like(tops, 1e-300)
    for stratum in product(range(_SAMPLES[d]), repeat=d):
        t = 2 * (stratum + stream.uniform(*own.shape).numpy()) / _SAMPLES[d] - 1
        values = height(own + t * np.where(t < 0, own - low, high - own))
        hat = (1 - np.abs(t)).prod(1) * np.isfinite(values)
        tops, least = np.fmax(tops, values), np.fmin(least, values)
        total, weight = total + hat * np.nan_to_num(values), weight + hat
    # On a mere slope, however curved, nothing rises above the nodes around it.
    hidden = np.zeros_like(nodes)
    hidden[nodes] = tops - ndimage.maximum_filter(heights, 3)[nodes] > 1e-6 * (tops - least)
    kept = ndimage.maximum_filter(hidden, 7) & nodes
    if (bounds := enclose(obstacle, torch.from_numpy(low), torch.from_numpy(high))) is not None:
        proved = (bounds.high if sign > 0 else -bounds.low).numpy()
        tops = np.where(proved <= tops + _TIGHT * (tops - least), np.fmax(proved, tops), tops)
    return Crests(kept, tops[kept[nodes]], (total / weight)[kept[nodes]])
