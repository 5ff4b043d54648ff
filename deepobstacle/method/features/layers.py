"""The layers of width √t that grow from the start: at the boundary, and at kinks of the initial
values. In them the solution is √t times a function of distance/√t."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.method.survey.start import Started
from deepobstacle.problem.probes import Function, with_gradient
from deepobstacle.problem.problem import Problem

_MOST_KINKS = 6


class Layers(Feature):
    """The root of the age is an input. Each layer brings one more, and a shape."""

    def __init__(self, problem: Problem, kinks: Sequence[Function]):
        super().__init__()
        assert isinstance(problem.domain, Started)
        domain = self._domain = problem.domain
        space = domain.space
        self._distances: list[Function] = [domain.depth] if space.pinned else []
        if problem.sides is not None:
            whole = getattr(space, "whole", space)
            size = float(whole.half_widths.min()) / 2
            self._distances.append(lambda x: whole.surrogate(x[:, :-1]).relu() * size)
        self._distances += kinks[:_MOST_KINKS]
        self.inputs, self.shapes = 1 + len(self._distances), len(self._distances)

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        def evaluate(functions: list[Function]) -> tuple[Tensor, Tensor]:
            values, slopes = zip(*(with_gradient(f, site.x) for f in functions), strict=True)
            return torch.stack(values), torch.stack(slopes).mT * site.length

        across = [partial(self._across, distance) for distance in self._distances]
        values, gradients = evaluate([lambda x: 2 * self._domain.age(x).sqrt() - 1, *across])
        inputs = Inputs(values, gradients, torch.zeros_like(gradients), torch.zeros_like(values))
        return inputs, Shapes(*evaluate([partial(self._shape, one) for one in across]))

    def _across(self, distance: Function, x: Tensor) -> Tensor:
        return (distance(x) / (2 * self._domain.spread(x))).tanh()

    def _shape(self, across: Function, x: Tensor) -> Tensor:
        domain = self._domain
        return (
            domain.space.surrogate(x[:, :-1]).relu() * domain.age(x).sqrt() * (1 - across(x) ** 2)
        )
