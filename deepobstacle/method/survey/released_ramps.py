"""The ramps of the first release, on which the weights of its runs depend. Frozen."""

from itertools import product

import numpy as np
import scipy
import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import Function, find_jumps, values_of

NODES = {1: 65536, 2: 2048, 3: 160}


def with_ramps(
    obstacle: Function, sign: int, slope: float, boundary: Function, domain: Domain
) -> Function:
    n = NODES[domain.d]
    spacing = 2 * domain.half_widths / (n - 1)
    crest = _crest(lambda x: sign * obstacle(x), domain, spacing, n)
    if np.isneginf(crest).all():
        return obstacle
    distance, nearest = scipy.ndimage.distance_transform_edt(
        np.isneginf(crest), spacing.tolist(), return_indices=True
    )
    table = torch.from_numpy(crest[tuple(nearest)] - slope * distance)

    def ramped(x: Tensor) -> Tensor:
        ramp = _interpolate(placed(table, x), (x - placed(domain.lower, x)) / placed(spacing, x))
        # Where a jump meets the boundary, its ramp must not rise above the boundary data.
        ceiling = sign * boundary(x) + 4 * slope * domain.distance(x).relu()
        return sign * torch.maximum(sign * obstacle(x), torch.minimum(ramp, ceiling))

    return ramped


def _crest(height: Function, domain: Domain, spacing: Tensor, n: int) -> np.ndarray:
    """At the corners of the cells that hold a jump, the height of its upper side; elsewhere −∞."""
    d = domain.d
    nodes = torch.cartesian_prod(*[torch.arange(n, dtype=torch.int32)] * d).view(-1, d)
    values = torch.cat([height(domain.lower + rows * spacing) for rows in nodes.split(65536)])
    values = values.view([n] * d)
    crest = torch.full_like(values, -torch.inf)
    for axis in range(d):
        steps = values.diff(dim=axis)
        # A jump's increment is unlike that of either neighbour; at a kink it is like one of them.
        before, after = steps.roll(1, axis), steps.roll(-1, axis)
        odd = (steps - steps.clamp(before.minimum(after), before.maximum(after))).abs()
        index = (odd > 1e-6 * values.nan_to_num(0.0, 0.0, 0.0).std()).nonzero()
        if not len(index):
            continue
        step = torch.eye(d, dtype=torch.long)[axis]
        starts = domain.lower + index * spacing
        low, high = find_jumps(height, starts, starts + step * spacing)
        if not len(low):
            continue
        keep = domain.inside(low)
        top = torch.maximum(values_of(height, low), values_of(height, high))[keep]
        index = (
            ((low[keep] - domain.lower) / spacing + 0.5 * (1 - step)).long().clamp(max=n - 1 - step)
        )
        # The cells on all sides of the edge, with room for the upper side's own slope.
        for shift in product(*[(0, 1) if i == axis else (-1, 0, 1) for i in range(d)]):
            at = ((index + torch.tensor(shift)).clamp(0, n - 1) * torch.tensor(crest.stride())).sum(
                1
            )
            crest.view(-1).scatter_reduce_(0, at, top, "amax")
    array = crest.numpy()
    marked = ~np.isneginf(array)
    raised = scipy.ndimage.maximum_filter(
        np.where(marked, np.fmax(array, values.numpy()), array), size=3
    )
    return np.where(marked, raised, array)


def _interpolate(table: Tensor, position: Tensor) -> Tensor:
    """Multilinear, at positions [N, d] counted in nodes."""
    cell = position.detach().long().clamp(0, len(table) - 2)
    fraction = position - cell
    total = torch.zeros_like(fraction[:, 0])
    for corner in product((0, 1), repeat=table.ndim):
        value = table[tuple(cell[:, axis] + side for axis, side in enumerate(corner))]
        for axis, side in enumerate(corner):
            value = value * (fraction[:, axis] if side else 1 - fraction[:, axis])
        total = total + value
    return total
