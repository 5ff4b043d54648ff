"""Points in a correction's cells: what it leaves over lies in layers one cell thick."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from deepobstacle.method.grid.correction import Correction
from deepobstacle.method.grid.lattice import Array, Lattice, bends, extended
from deepobstacle.method.grid.nodes import values_inside
from deepobstacle.method.sampling.charts import Chart
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import Function, constant_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_REACH = 3  # nodes between the bend of the flux and that of ũ, at the brink of a cliff


class Cells(Chart):
    """Equal shares of the points go to all cells alike, to where the flux changes abruptly, and
    to where the load or a coefficient does."""

    def __init__(self, problem: Problem, correction: Correction):
        lattice = self._lattice = correction.lattice
        within = np.pad(np.ones([n - 2 for n in lattice.shape]), 1)
        parts = [within, ndimage.maximum_filter(sum(correction.roughness()), 2 * _REACH + 1)]
        data = [problem.force, *problem.operator.data.values()]
        for function in (function for function in data if constant_of(function) is None):
            parts.append(ndimage.maximum_filter(_bends(function, problem.domain, lattice), 3))
        prior = np.sum([part * within / max((part * within).sum(), 1e-300) for part in parts], 0)
        self.prior = torch.from_numpy(prior / prior.sum()).flatten()

    def place(self, cells: Tensor, stream: Stream) -> Tensor:
        lattice = self._lattice
        lower, sides = lattice.cell_boxes(np.unravel_index(cells.numpy(), lattice.shape))
        return torch.from_numpy(lower) + torch.from_numpy(sides) * stream.uniform(*lower.shape)

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        cells = self._lattice.cell_of(x.numpy())
        flat = torch.from_numpy(np.ravel_multi_index(cells, self._lattice.shape))
        return flat[None], -torch.from_numpy(self._lattice.volumes[cells]).log()[None]


def _bends(function: Function, domain: Domain, lattice: Lattice) -> Array:
    x = torch.from_numpy(lattice.points()).flatten(0, -2)
    values = values_inside(function, domain, x).view(lattice.shape).numpy()
    return bends(extended(values, np.isfinite(values))) ** 2 * lattice.volumes
