"""The layers of width √t that grow from the start: at the boundary, and at kinks of the initial
values. In them the solution is √t times a function of distance/√t."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.method.survey.start import Started
from deepobstacle.problem.coefficient import times
from deepobstacle.problem.domains import Box
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.probes import Function, values_of, with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_MOST_KINKS = _MOST_FACES = 6
_UNFIT = 0.05  # of the worst face's misfit: less needs no layer


class Layers(Feature):
    """The root of the age is an input. Each layer brings one more, and a shape."""

    def __init__(self, problem: Problem, kinks: Sequence[Function]):
        super().__init__()
        assert isinstance(problem.domain, Started)
        domain = self._domain = problem.domain
        self._distances: list[Function] = [domain.depth] if domain.pinned else []
        whole = problem.whole
        if problem.sides is not None and isinstance(whole, Box) and whole.d > 2:
            self._distances += _unfit_faces(problem, whole)
        elif problem.sides is not None:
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
        if not across:
            return inputs, Shapes.none(site.x)
        return inputs, Shapes(*evaluate([partial(self._shape, one) for one in across]))

    def _across(self, distance: Function, x: Tensor) -> Tensor:
        return (distance(x) / (2 * self._domain.spread(x))).tanh()

    def _shape(self, across: Function, x: Tensor) -> Tensor:
        domain = self._domain
        return (
            domain.space.surrogate(x[:, :-1]).relu() * domain.age(x).sqrt() * (1 - across(x) ** 2)
        )


def _unfit_faces(problem: Problem, box: Box) -> list[Function]:
    """The distances to those faces on which the initial values miss the flux condition most.
    With many faces, δ does not tell them apart."""
    assert problem.sides is not None and problem.initial is not None
    x, normal, log_weight = problem.sides.draw(64 * box.d, Stream(0, "unfit faces"))
    u, gradient = with_gradient(problem.initial, x)
    start = at_time(x, 0.0)
    if (diffusion := problem.operator.diffusion) is not None:
        gradient = times(values_of(diffusion, start), gradient)
    flux, transfer, _ = problem.sides.conditions(start, normal)
    misfit = ((gradient * normal).sum(1) + transfer * u - flux).abs().nan_to_num(0.0, 0.0)
    on = torch.cat([normal < -0.5, normal > 0.5], 1) & (log_weight > -torch.inf)[:, None]
    worst, faces = (on * misfit[:, None]).amax(0).sort(descending=True, stable=True)
    ends = torch.cat([box.lower, box.upper]).tolist()
    chosen = faces[worst > _UNFIT * worst[0]][:_MOST_FACES].tolist()
    return [partial(_from_face, face % box.d, ends[face]) for face in chosen]


def _from_face(axis: int, end: float, x: Tensor) -> Tensor:
    return (x[:, axis] - end).abs()
