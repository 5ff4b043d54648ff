"""A box's two profiles, for the image of a box whose faces no longer meet at right angles."""

from dataclasses import replace

import torch
from torch import Tensor

from deepobstacle.method.features.base import Inputs, Shapes, Site
from deepobstacle.method.features.box import BoxProfiles, Profile
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Box, Domain
from deepobstacle.problem.domains.mapped import Mapped


class ShearedProfiles(BoxProfiles):
    """The rows of the map are the faces' unit normals."""

    def __init__(self, domain: Mapped, box: Box):
        self._linear, self._ratio = domain.linear, domain.length / box.length
        super().__init__(box)
        self._mix *= self._ratio * box.friedrichs / domain.friedrichs

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        return super().fixed(replace(site, x=self._linear.stated(site.x)))

    def _products(self, x: Tensor, dtype: torch.dtype) -> Profile:
        values, gradients, laplacians = super()._products(x, dtype)
        normals = placed(self._linear.matrix, values)
        # Each pair of factors adds the product of their slopes, times their normals' cosine.
        slopes = gradients / values.clamp_min(torch.finfo(dtype).tiny)[:, None]
        turned = normals.T @ gradients
        mixed = (turned * (normals.T @ slopes) - gradients * slopes).sum(1)
        return values, turned * self._ratio, (laplacians + mixed) * self._ratio**2


def sheared_profiles(domain: Domain) -> ShearedProfiles | None:
    if isinstance(domain, Mapped) and isinstance(domain.inner, Box):
        return ShearedProfiles(domain, domain.inner)
    return None
