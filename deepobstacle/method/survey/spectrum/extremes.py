"""The least value of a coefficient, however small the place at which it is taken."""

from typing import NamedTuple

import torch
from torch import Tensor

from deepobstacle.problem.domains import Ball
from deepobstacle.problem.formula import enclose
from deepobstacle.problem.probes import Function, ascend, constant_of, values_of
from deepobstacle.problem.problem import Problem

_STARTS = 24
_BOXES, _SPLITS = 128, 32  # the most promising boxes are halved, again and again
_CLOSE = 0.1  # an enclosure counts if it is within this share of the least value that was found
_ROOT = 1e-4  # of the usual value: what a climb may leave of a zero at which the slope is infinite
_MARGIN = 0.02  # otherwise this share is taken off that value


class Least(NamedTuple):
    value: float
    point: Tensor


def least_of(
    function: Function, problem: Problem, x: Tensor, guide: Function | None = None
) -> Least:
    """Over the domain, searched from the points x. A formula is enclosed too. `guide` is nearly
    the same function, to be climbed if this one has no gradient."""
    if (constant := constant_of(function)) is not None:
        return Least(constant, x[0])
    proved, promising = _enclosed(function, problem)
    x = torch.cat([x, promising])
    values = _finite(function, x)
    starts = x[values.topk(min(_STARTS, len(x)), largest=False).indices]
    # In high d, a climb from a usual point meets the boundary at once.
    inwards = problem.domain.middle.lerp(starts, 0.2)
    starts = torch.cat([starts, inwards[problem.domain.inside(inwards)]])
    ends = _descend(guide or function, problem, starts)
    x, values = torch.cat([x, ends]), torch.cat([values, _finite(function, ends)])
    found, point = float(values.min()), x[values.argmin()]
    if found - proved <= _CLOSE * abs(found):
        return Least(min(found, proved), point)
    if -torch.inf < proved <= 0 < found < _ROOT * float(values.median()):
        return Least(0.0, point)
    return Least(found - _MARGIN * min(abs(found), float(values.median()) - found), point)


def lows_of(function: Function, lower: Tensor, upper: Tensor, samples: Tensor) -> Tensor:
    """Over each box [M, d]: a formula's enclosure, or else the least value at the box's samples
    [K, M, d]."""
    enclosure = enclose(function, lower, upper)
    if enclosure is not None:
        return enclosure.low
    return _finite(function, samples.flatten(0, 1)).view(len(samples), -1).amin(0)


def _finite(function: Function, x: Tensor) -> Tensor:
    return values_of(function, x).nan_to_num(torch.inf, torch.inf, -torch.inf)


def _descend(function: Function, problem: Problem, starts: Tensor) -> Tensor:
    """Slides along the faces of the domain's box, and along a sphere."""
    domain, ball = problem.domain, problem.whole
    room = domain.half_widths * (1 - 1e-12) - 1e-15 * domain.center.abs()

    def held(y: Tensor) -> Tensor:
        y = y.clamp(domain.center - room, domain.center + room)
        if not isinstance(ball, Ball):
            return y
        offset = y[:, : ball.d] - ball.center
        excess = offset.norm(dim=1, keepdim=True) / (ball.radius * (1 - 1e-10))
        return torch.cat([ball.center + offset / excess.clamp_min(1), y[:, ball.d :]], 1)

    def allowed(y: Tensor) -> Tensor:
        return domain.inside(held(y))

    return held(ascend(lambda y: -function(held(y)), starts, allowed, 0.1 * domain.length)[0])


def _enclosed(function: Function, problem: Problem) -> tuple[float, Tensor]:
    """A proved lower bound over the domain's box, and points inside where it is lowest."""
    domain = problem.domain
    lower, upper = domain.lower[None], domain.upper[None]
    axes = sorted(getattr(getattr(function, "expression", None), "axes", ()))
    dropped, found = torch.inf, []
    for split in range(_SPLITS if axes else 0):
        axis = axes[split % len(axes)]
        below, above = upper.clone(), lower.clone()
        below[:, axis] = above[:, axis] = (lower[:, axis] + upper[:, axis]) / 2
        lower, upper = torch.cat([lower, above]), torch.cat([below, upper])
        lows, order = lows_of(function, lower, upper, lower[None]).sort()
        dropped = min(dropped, float(lows[_BOXES])) if len(lows) > _BOXES else dropped
        lower, upper = lower[order[:_BOXES]], upper[order[:_BOXES]]
        found.append((lower + upper)[: _BOXES // 4] / 2)
    if not found:
        return -torch.inf, lower[:0]
    x = torch.cat(found)
    return min(dropped, float(lows[0])), x[domain.inside(x)]
