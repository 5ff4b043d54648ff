"""Inputs for abrupt changes in time: at the start, and wherever the data breaks."""

import math

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.method.survey.rounding import Rounded
from deepobstacle.method.survey.start import Started
from deepobstacle.method.survey.timing import Timing
from deepobstacle.problem.constants import placed
from deepobstacle.problem.probes import divergence_of, with_gradient

_BRIEF = 0.05  # of the settling time: in a shorter interval the zigzag goes less far


class InitialFlux(Feature):
    """A field alone: the gradient of the initial values, as they are rounded off and fade."""

    def __init__(self, rounded: Rounded, domain: Started, timing: Timing):
        super().__init__()
        assert rounded.is_smooth
        self._rounded, self._domain, self._fading = rounded, domain, timing.fading

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        again = site.x.requires_grad
        with torch.enable_grad():
            x = site.x if again else site.x.detach().requires_grad_()
            gradient = with_gradient(self._function, x)[1]
            divergence = divergence_of(gradient[:, :-1], x) * site.length**2
        gradient = (gradient if again else gradient.detach()).T[None] * site.length / site.unit
        none = torch.zeros_like(divergence)[None]
        inputs = Inputs(none, torch.zeros_like(gradient), gradient, divergence[None] / site.unit)
        return inputs, Shapes.none(site.x)

    def _function(self, x: Tensor) -> Tensor:
        return (-self._fading * x[:, -1]).exp() * self._rounded(x[:, :-1], self._domain.spread(x))


class Breaks(Feature):
    """A zigzag that turns at each break, so that u can change its rate there at once. It goes as
    far in a short interval as in a long one, in which it levels off as a solution settles."""

    def __init__(self, timing: Timing, duration: float):
        super().__init__()
        ends = torch.tensor([0.0, duration], dtype=torch.float64)
        self._edges, self._settling = torch.cat([timing.breaks, ends]).unique(), timing.settling
        heights = [-0.5]
        for swing in (self._edges.diff() / (_BRIEF * timing.settling)).clamp_max(1).tolist():
            heights.append(heights[-1] - math.copysign(swing, heights[-1]))
        self._heights = torch.tensor(heights, dtype=torch.float64)

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        value, gradient = with_gradient(self._zigzag, site.x)
        gradient, none = gradient.T[None] * site.length, torch.zeros_like(value)[None]
        return Inputs(value[None], gradient, torch.zeros_like(gradient), none), Shapes.none(site.x)

    def _zigzag(self, x: Tensor) -> Tensor:
        edges, time = placed(self._edges, x), x[:, -1].contiguous()
        cell = (torch.searchsorted(edges, time.detach()) - 1).clamp(0, len(edges) - 2)
        gone, whole = (
            torch.expm1((edges[cell] - t) / self._settling) for t in (time, edges[cell + 1])
        )
        heights = placed(self._heights, x)
        return heights[cell].lerp(heights[cell + 1], gone / whole)
