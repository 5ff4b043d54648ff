"""Finds what bounds an implicit domain: its level's zeros, faces of its box, and walls.

A wall is where the level becomes undefined, as a root or a logarithm does, or has a pole.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy
import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.domains.box import Box
from deepobstacle.problem.formula import Expression, Formula, apply, enclose, switches
from deepobstacle.problem.probes import Function, ascend, last_inside, values_of, with_gradient
from deepobstacle.problem.streams import Stream

_ROUNDING = 1e-9  # of the level's height: a face that it passes by less is only touched
_MOST_BOXES = 2048  # in one round of a proof


@dataclass
class Piece:
    """A function whose zeros are a part of the boundary: the level, or one of its edges."""

    edge: int  # its place in `edges(level)`, or −1 for the level itself
    height: float  # its greatest value inside; negative if that is its sign there
    order: float = 1.0  # it vanishes like this power of the distance
    slope: float = 1.0  # of `rounded`, near its zeros

    def straight(self, function: Function, x: Tensor) -> Tensor:
        """Up to 1 inside, and with a slope at its zeros."""
        value = function(x) / self.height
        if self.order == 1:
            return value
        return value.sign() * value.abs().clamp_min(1e-300) ** (1 / self.order)

    def rounded(self, function: Function, x: Tensor) -> Tensor:
        """Flattened at its maximum: that removes the tip of a cone such as 1 - r."""
        value = self.straight(function, x).nan_to_num(0.0).clamp(0, 1)
        return value * (2 - value)


@dataclass
class Outline:
    summit: Tensor
    pieces: list[Piece]
    faces: Tensor  # the faces that may cut: axis i's lower face is i, and its upper face d + i
    scale: float = 1.0  # brings δ's maximum near 1

    @staticmethod
    def restore(state: dict[str, Any]) -> "Outline":
        return replace(Outline(**state), pieces=[Piece(**piece) for piece in state["pieces"]])


def edges(level: Function) -> list[Function]:
    return [switch.function for switch in switches(level) or () if switch.kind == "edge"]


def find_summits(level: Function, box: Box, stream: Stream) -> Tensor:
    """Points inside, the highest first. Each part of a union is climbed for itself."""
    x = box.propose(16384 if box.d <= 16 else 2048, stream)
    x = torch.cat([x, box.center + stream.uniform(len(x), 1) * (x - box.center)])
    room = box.half_widths * (1 - 1e-6)
    lower, upper = box.center - room, box.center + room
    best = x[values_of(level, x).nan_to_num(-torch.inf).topk(32).indices]
    starts = [best, x[:32]]
    for part in getattr(level, "parts", ())[:8]:
        highest = x[values_of(part, x).nan_to_num(-torch.inf).topk(2).indices]
        starts.append(_climb(part, highest, lower, upper, rounds=25)[0])
    x, values = _climb(level, torch.cat(starts), lower, upper)
    if not values.max() > 0:
        x = torch.stack([_polish(level, p, lower, upper) for p in x[values.topk(3).indices]])
        values = values_of(level, x).nan_to_num(-torch.inf)
    if not values.max() > 0:
        raise InputError(
            "domain.inside: the domain is empty. The formula must be positive and finite "
            "somewhere between domain.lower and domain.upper."
        )
    order = values.argsort(descending=True, stable=True)
    return x[order[values[order] > 0]]


def _climb(
    function: Function, starts: Tensor, lower: Tensor, upper: Tensor, rounds: int = 60
) -> tuple[Tensor, Tensor]:
    """Uphill, sliding along the faces of the boxes from lower to upper."""
    step = 0.05 * float((upper - lower).max())
    x, values = ascend(
        lambda y: function(y.clamp(lower, upper)),
        starts,
        lambda y: y[:, 0] == y[:, 0],
        step,
        rounds,
    )
    return x.clamp(lower, upper), values


def _polish(level: Function, start: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """A quasi-Newton climb, for a thin ridge on which the gradient zigzags."""

    def depth(t: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = with_gradient(level, lower.lerp(upper, torch.tensor(t))[None])
        slope = (gradient[0] * (upper - lower)).nan_to_num(0.0, 0.0, 0.0)
        return -float(value.nan_to_num(-1e300)), -slope.numpy()

    share = ((start - lower) / (upper - lower)).numpy()
    options = {"maxfun": 500, "ftol": 0, "gtol": 0}
    found = scipy.optimize.minimize(
        depth, share, jac=True, bounds=[(0, 1)] * len(start), options=options
    )
    return lower.lerp(upper, torch.tensor(found.x))


def face_boxes(box: Box) -> tuple[Tensor, Tensor]:
    """The corners [2d, d] of each face."""
    own = torch.eye(box.d, dtype=torch.bool)
    lower = torch.cat([box.lower.expand(box.d, -1), torch.where(own, box.upper, box.lower)])
    return lower, torch.cat([torch.where(own, box.lower, box.upper), box.upper.expand(box.d, -1)])


def face_summits(level: Function, box: Box, x: Tensor) -> tuple[Tensor, Tensor]:
    """The highest point found on each face [2d, d], from points x inside, and the level there."""
    lower, upper = face_boxes(box)
    nearest = x[torch.cat([x.argmin(0), x.argmax(0)])]
    starts = torch.cat([nearest, x[:1].expand_as(nearest), box.center.expand_as(nearest)])
    lower, upper = lower.repeat(3, 1), upper.repeat(3, 1)
    ends, values = _climb(level, starts.clamp(lower, upper), lower, upper, rounds=40)
    best = values.view(3, -1).argmax(0) * len(nearest) + torch.arange(len(nearest))
    return ends[best], values[best]


def find_outline(
    level: Function, inside: Function, box: Box, summit: Tensor, x: Tensor, stream: Stream
) -> Outline:
    """From the level's highest point and points x that are spread over the domain."""
    # Next to a pole the level has no maximum. A quarter of the way out, a dome is still high.
    nearby = values_of(level, torch.cat([x, summit.lerp(x, 0.25)])).nan_to_num(0.0, 0.0, 0.0)
    top = max(float(values_of(level, summit[None])), float(nearby.max()))
    height = min(top, 2 * float(nearby.quantile(0.95)))
    pieces = [Piece(-1, height, _order(level, inside, box, x[:256], height, stream))]
    functions = [*edges(level), level]
    for index, edge in enumerate(functions[:-1]):
        values = values_of(edge, x)
        highest = float(values[values.abs().argmax()])
        if (values * highest > 0).all() and _changes_sign(edge, highest, box, stream):
            pieces.append(Piece(index, highest))
    for piece in pieces:
        values, gradients = with_gradient(partial(piece.rounded, functions[piece.edge]), x)
        low = values <= values.quantile(0.25)
        piece.slope = max(float(gradients[low].norm(dim=1).nanmedian()), 1 / box.length)
    if isinstance(level, Formula):
        cut = ~_clear_faces(level, box, _ROUNDING * height)
    else:
        cut = face_summits(level, box, x)[1] > _ROUNDING * height
    return Outline(summit, pieces, cut.nonzero()[:, 0])


def _order(
    level: Function, inside: Function, box: Box, x: Tensor, height: float, stream: Stream
) -> float:
    """The power of the distance with which the level vanishes, if it has only one."""
    edge = last_inside(inside, x, 2 * box.reach(box.center) * stream.directions(*x.shape))
    on, near, far = (values_of(level, edge.lerp(x, share)) for share in (0, 1e-5, 1e-4))
    orders = (far / near).log10()[(on < near / 100) & (near < 0.1 * height)]
    if not len(orders) or not ((orders - orders.median()).abs() < 0.05).double().mean() > 0.9:
        return 1.0
    return max(round(float(orders.median()), 2), 0.1)


def _changes_sign(edge: Function, sign: float, box: Box, stream: Stream) -> bool:
    def beyond(x: Tensor) -> Tensor:
        return -math.copysign(1, sign) * edge(x)

    bounds = enclose(edge, box.lower[None], box.upper[None])
    if bounds is not None and (bounds.low >= 0 if sign > 0 else bounds.high <= 0):
        return False
    x = box.propose(256, stream)
    if (values_of(beyond, x) > 0).any():
        return True
    return bool(_climb(beyond, x[:32], box.lower, box.upper)[1].max() > _ROUNDING * abs(sign))


def _clear_faces(level: Formula, box: Box, rounding: float) -> Tensor:
    """Whether interval arithmetic proves that the level falls to zero before each face [2d]."""
    lower, upper = face_boxes(box)
    face, clear = torch.arange(2 * box.d), torch.ones(2 * box.d, dtype=torch.bool)
    # A root that ends on a face has no slope there, so the face is needed after all.
    for edge in edges(level):
        bounds = enclose(edge, lower, upper)
        assert bounds is not None
        clear &= (bounds.low != 0) | (bounds.high != 0)
    for _ in range(24):
        clear[face[values_of(level, (lower + upper) / 2) > rounding]] = False
        keep = clear[face] & ~is_below(level.expression, lower, upper, rounding)
        lower, upper, face = lower[keep], upper[keep], face[keep]
        if not 0 < len(face) <= _MOST_BOXES:
            break
        widest = ((upper - lower) / box.half_widths).argmax(1, keepdim=True) == torch.arange(box.d)
        middle = (lower + upper) / 2
        lower = torch.cat([lower, torch.where(widest, middle, lower)])
        upper = torch.cat([torch.where(widest, middle, upper), upper])
        face = face.repeat(2)
    clear[face] = False
    return clear


def is_below(node: Expression, lower: Tensor, upper: Tensor, rounding: float) -> Tensor:
    """A join has loose bounds of its own, but the sign of the least or greatest of its parts."""
    if node.operation in ("+", "-") and node.operands[1].operation == "hypot":
        parts = node.operands[1].operands
        if node.operands[0] is apply("+", *parts):
            a, b = (is_below(part, lower, upper, rounding) for part in parts)
            return a & b if node.operation == "+" else a | b
    bounds = enclose(Formula(node), lower, upper)
    assert bounds is not None
    return bounds.high <= rounding
