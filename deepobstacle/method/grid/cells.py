"""Points in a correction's cells: what it leaves over lies in layers one cell thick."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from deepobstacle.method.grid.correction import Correction
from deepobstacle.method.sampling.charts import Chart
from deepobstacle.method.sampling.sampler import Sampler
from deepobstacle.method.settings import SamplerSettings
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.streams import Stream

_REACH = 3  # nodes between the bend of the flux and that of ũ, at the brink of a cliff


class Cells(Chart):
    """Half of the points go to all cells alike, and half to where the flux changes abruptly."""

    def __init__(self, correction: Correction):
        self._lattice = correction.lattice
        within = np.pad(np.ones([n - 2 for n in self._lattice.shape]), 1)
        rough = ndimage.maximum_filter(sum(correction.roughness()), 2 * _REACH + 1) * within
        prior = within / within.sum() + rough / max(rough.sum(), 1e-300)
        self.prior = torch.from_numpy(prior / prior.sum()).flatten()

    def place(self, cells: Tensor, stream: Stream) -> Tensor:
        lattice = self._lattice
        lower, sides = lattice.cell_boxes(np.unravel_index(cells.numpy(), lattice.shape))
        return torch.from_numpy(lower) + torch.from_numpy(sides) * stream.uniform(*lower.shape)

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        cells = self._lattice.cell_of(x.numpy())
        flat = torch.from_numpy(np.ravel_multi_index(cells, self._lattice.shape))
        return flat[None], -torch.from_numpy(self._lattice.volumes[cells]).log()[None]


class CellSampler(Sampler):
    """Draws half of its points from the cells, and the others as training does."""

    def __init__(self, domain: Domain, survey: Survey, correction: Correction):
        super().__init__(domain, survey, SamplerSettings(), torch.device("cpu"))
        cells = Cells(correction)
        self._charts = [*((chart, share / 2) for chart, share in self._charts), (cells, 0.5)]
        self._priors.append(cells.prior)
        self.masses.append(cells.prior)
