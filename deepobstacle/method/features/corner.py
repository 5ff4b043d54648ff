"""The two singular harmonic functions of a re-entrant corner."""

import torch

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.problem.domains.corner import Corner


class CornerFeature(Feature):
    inputs = 2

    def __init__(self, corner: Corner):
        super().__init__()
        self._corner = corner

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        values, gradients = self._corner.harmonics(site.x)
        gradients = gradients * site.length
        inputs = Inputs(values, gradients, gradients / site.scale, torch.zeros_like(values))
        return inputs, Shapes.none(site.x)
