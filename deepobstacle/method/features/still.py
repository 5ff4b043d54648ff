"""A feature of space, for a problem in time."""

from dataclasses import replace
from typing import Self

from torch import Tensor
from torch.nn.functional import pad

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.method.survey.start import Started
from deepobstacle.problem.probes import with_gradient


class Still(Feature):
    def __init__(self, feature: Feature, domain: Started):
        super().__init__()
        self.feature, self._domain = feature, domain
        self.inputs, self.shapes = feature.inputs, feature.shapes

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        """Shapes must vanish at the start as well."""
        in_space = replace(site, x=site.x[:, :-1], decay=site.decay[:-1])
        inputs, shapes = self.feature.fixed(in_space)
        age, rate = with_gradient(self._domain.age, site.x)
        gradients = (
            _with_time(shapes.gradients) * age + shapes.values[:, None] * rate.T * site.length
        )
        return _padded(inputs), Shapes(shapes.values * age, gradients)

    def trained(self, point: Tensor, decay: Tensor) -> Inputs | None:
        inputs = self.feature.trained(point[:-1], decay[:-1])
        return None if inputs is None else _padded(inputs)

    def twin(self) -> Self:
        return type(self)(self.feature.twin(), self._domain)

    def narrowness(self, x: Tensor) -> Tensor | float:
        return self.feature.narrowness(x[:, :-1])


def _with_time(vectors: Tensor) -> Tensor:
    return pad(vectors, (0, 0, 0, 1))


def _padded(inputs: Inputs) -> Inputs:
    return replace(inputs, gradients=_with_time(inputs.gradients), fields=_with_time(inputs.fields))
