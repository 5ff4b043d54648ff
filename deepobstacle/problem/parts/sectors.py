"""Rewrites a test of an angle, such as 0 < atan2(y, x) < pi/2, without the angle's jump."""

import math
from functools import reduce

import torch

from deepobstacle.problem.formula import Expression, Formula, apply, nodes, number, rewritten
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.probes import last_inside

_ANGLES = 4096
_MOST_SECTORS = 32


def as_sectors(test: Expression) -> Expression | None:
    """None unless the test depends on the point through one atan2 alone, and holds in sectors."""
    order = nodes(test, lambda node: node.operation != "atan2")
    angles = [node for node in order if node.operation == "atan2" and not node.length]
    others = [node for node in order if node.operation in ("X", "axis", "==", "!=")]
    if len(angles) != 1 or others:
        return None
    (angle,) = angles
    # The stand-in is no axis that the angle's operands may hold.
    stand_in = axis(max(angle.axes) + 1)
    on_angle = Formula(rewritten(test, lambda node: stand_in if node is angle else None))

    def holds(theta: torch.Tensor) -> torch.Tensor:
        theta = (theta + math.pi) % (2 * math.pi) - math.pi
        return on_angle(theta.expand(-1, max(angle.axes) + 2)) > 0

    step = 2 * math.pi / _ANGLES
    theta = (torch.arange(_ANGLES, dtype=torch.float64)[:, None] + 0.5) * step - math.pi
    own = holds(theta)
    rows = own != own.roll(-1)
    if not 0 < rows.sum() <= 2 * _MOST_SECTORS:
        return None
    ends = last_inside(lambda t: holds(t) == own[rows], theta[rows], theta[rows] * 0 + step)
    pairs = ends[:, 0].roll(-int(own[rows][0])).view(-1, 2).tolist()
    sign = ">=" if any(node.operation in ("<=", ">=") for node in order) else ">"
    sectors = [_sector(angle, start, stop, sign) for start, stop in pairs]
    return reduce(lambda a, b: apply("or", a, b), sectors)


def _sector(angle: Expression, start: float, stop: float, sign: str) -> Expression:
    """Two half planes, so that a side along either is judged as any other."""
    sine, cosine = angle.operands

    def beyond(ray: float, way: int) -> Expression:
        weights = (round(way * math.cos(ray), 15), round(-way * math.sin(ray), 15))
        terms = (apply("*", t, number(w)) for t, w in zip((sine, cosine), weights, strict=True))
        return apply(sign, apply("+", *terms), number(0))

    width = (stop - start) % (2 * math.pi)
    if abs(width - math.pi) < 1e-9:
        return beyond(start, 1)
    return apply("and" if width < math.pi else "or", beyond(start, 1), beyond(stop, -1))
