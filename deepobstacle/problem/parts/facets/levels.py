"""The facets of an implicit domain: the zeros of each region or factor of its level, its walls,
and the faces of its box that cut it."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.errors import InputError
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Box, Domain, Implicit
from deepobstacle.problem.domains.outline import Piece
from deepobstacle.problem.formula import Expression, Formula
from deepobstacle.problem.parts.facets.base import SCOUTS, Facets, Marks
from deepobstacle.problem.parts.facets.faces import Faces
from deepobstacle.problem.probes import Function, last_inside, values_of, with_gradient
from deepobstacle.problem.streams import Stream

_NEWTON_STEPS = 12
_LOST = 0.02  # of the boundary: more than this without a normal is no accident
_FADE = 0.8  # of a rounded level: further in, projections need not be continuous


class Levels(Facets):
    """The level sets come first, and then all 2d faces, whether they cut or not."""

    def __init__(self, domain: Implicit):
        self._faces = Faces(Box(domain.lower, domain.upper))
        x = domain.interior_points(2048, Stream(0, "levels"))
        self._inner = x = torch.cat([x, domain.outposts])
        (own, level), *walls = domain.pieces
        regions = [Formula(f) for r in _regions(level, own.order) for f in _factors(r.expression)]
        each: list[tuple[Piece, Function]] = [(_piece(region, x), region) for region in regions]
        pieces = walls + (each if len(each) > 1 else [(own, level)])
        self._pieces, self._functions = [p for p, _ in pieces], [f for _, f in pieces]
        # The zeros of a member of a union go on inside the domain.
        self._bounding = [bool((values_of(f, x) * p.height > 0).all()) for p, f in pieces]
        super().__init__(domain, len(pieces) + self._faces.count)
        self._cutting, self._first_face = domain.faces, len(pieces)
        self.rounding = 1e-7 * domain.tolerance
        self._marks = marks = self._scout(Stream(0, "levels", 1))
        for i, piece in enumerate(self._pieces):
            slopes = with_gradient(self._level(i), marks.x[marks.facet == i])[1].norm(dim=1)
            slope = float(slopes.nanmedian().nan_to_num(0.0, 0.0)) if len(slopes) else 0.0
            self._pieces[i] = replace(piece, slope=2 * slope or piece.slope)

    def state(self) -> dict[str, Any]:
        return {"pieces": [asdict(piece) for piece in self._pieces]}

    def restored(self, domain: Domain, state: Mapping[str, Any]) -> Facets:
        other = copy.copy(self)
        other.domain, other._pieces = domain, [Piece(**piece) for piece in state["pieces"]]
        return other

    def _level(self, i: int) -> Function:
        """Positive on the side of the domain, with a slope at its zeros."""
        return partial(self._pieces[i].straight, self._functions[i])

    def _gap(self, i: int, x: Tensor) -> Tensor:
        piece = self._pieces[i]
        if self._bounding[i]:
            value = self._level(i)(x).nan_to_num(0.0).clamp_max(1)
            return value * (2 - value) / piece.slope
        room = self.domain.surrogate(x) * (self.domain.length / self.domain.steepness)
        level = self._level(i)(x).nan_to_num(1.0) * (2 / piece.slope)
        return ((level**2 + room**2) / 2 + 1e-200).sqrt()

    def gaps(self, x: Tensor, kept: Tensor) -> Tensor:
        levels = [self._gap(i, x)[:, None] for i in kept.tolist() if i < self._first_face]
        faces = placed(kept, x.device)[len(levels) :] - self._first_face
        return torch.cat([*levels, self._faces.gaps(x, self._faces.all)[:, faces]], 1)

    def locate(self, x: Tensor) -> Tensor:
        """Of facets that coincide, the first counts."""
        levels = [self._level(i)(x) * (2 / piece.slope) for i, piece in enumerate(self._pieces)]
        gaps = torch.cat([torch.stack(levels, 1), self._faces.gaps(x, self._faces.all)], 1)
        return gaps.abs().nan_to_num(torch.inf).clamp_min(self.domain.tolerance).argmin(1)

    def _with_slopes(self, marks: Marks) -> tuple[Tensor, Tensor]:
        """The function whose zeros are each point's facet, and its gradient."""
        face = Marks(marks.x, (marks.facet - self._first_face).clamp_min(0))
        slope = -self._faces.normal(face)
        value = ((marks.x - self._faces.project(marks.x, face.facet)) * slope).sum(1)
        for i in range(self._first_face):
            if (rows := marks.facet == i).any():
                value[rows], slope[rows] = with_gradient(self._level(i), marks.x[rows])
        return value.nan_to_num(0.0, 0.0, 0.0), slope.nan_to_num(0.0, 0.0, 0.0)

    def project(self, x: Tensor, facet: Tensor) -> Tensor:
        domain, x, rows = self.domain, x.clone(), torch.arange(len(x))
        for _ in range(_NEWTON_STEPS):
            value, slope = self._with_slopes(Marks(x[rows], facet[rows]))
            squared = slope.square().sum(1) + (value / domain.length) ** 2
            step = slope * (value / squared.clamp_min(1e-300))[:, None]
            x[rows] = (x[rows] - step).clamp(domain.lower, domain.upper)
            if not len(rows := rows[step.norm(dim=1) > 1e-3 * domain.tolerance]):
                break
        return x

    def normal(self, marks: Marks) -> Tensor:
        return -normalize(self._with_slopes(marks)[1], eps=1e-300)

    def holds(self, marks: Marks) -> Tensor:
        step = self.normal(marks) * (self.domain.tolerance / 100)
        across = self.domain.inside(marks.x - step) & ~self.domain.inside(marks.x + step)
        return across & (self.locate(marks.x) == marks.facet)

    def scout(self, stream: Stream) -> Marks:
        return self._marks

    def _scout(self, stream: Stream) -> Marks:
        """Rays meet the large facets evenly, and projections find the small ones."""
        domain, x = self.domain, self._inner
        steps = 2 * domain.reach(domain.center) * stream.directions(*x.shape)
        hits = last_inside(domain.inside, x, steps)
        facet = torch.cat([torch.arange(self._first_face), self._first_face + self._cutting])
        facet = facet.repeat_interleave(max(SCOUTS // 2 // len(facet), 32))
        starts = torch.cat([x[stream.indices(len(facet), len(x))], domain.outposts])
        facet = torch.cat([facet, self.locate(domain.outposts)])
        marks = Marks.join(
            Marks(hits, self.locate(hits)), Marks(self.project(starts, facet), facet)
        )
        holds = self.holds(marks)
        if (~holds[: len(hits)]).double().mean() > _LOST:
            raise InputError(
                "domain.inside has no slope at the boundary, for example at "
                f"{domain.show(hits[~holds[: len(hits)]][0])}, and parts of the boundary need one. "
                "Let it fall to zero as 1 - r^2 does."
            )
        return marks[holds]

    def creases(self, marks: Marks) -> tuple[Marks, Marks]:
        """Newton's method on each mark's facet and on another."""
        domain, stream = self.domain, Stream(0, "creases")
        marks = marks[stream.indices(1024, len(marks))]
        other = marks.facet.unique()[stream.indices(len(marks), len(marks.facet.unique()))]
        facets = marks.facet[other != marks.facet], other[other != marks.facet]
        x = marks.x[other != marks.facet]
        for _ in range(_NEWTON_STEPS):
            pairs = [self._with_slopes(Marks(x, facet)) for facet in facets]
            values, slopes = (torch.stack(part, 1) for part in zip(*pairs, strict=True))
            step = (slopes.mT @ torch.linalg.pinv(slopes @ slopes.mT) @ values[..., None])[..., 0]
            x = (x - step).clamp(domain.lower, domain.upper)
        met = (values.abs() <= 1e-3 * domain.tolerance * slopes.norm(dim=2)).all(1)
        # Both facets must be boundary beside the point: a union may hide either.
        a, b = normalize(slopes, dim=2).unbind(1)
        for facet, own, across in zip(facets, (a, b), (b, a), strict=True):
            along = 1e3 * domain.tolerance * normalize(across - (a * b).sum(1, keepdim=True) * own)
            sides = [self.holds(Marks(self.project(x + s * along, facet), facet)) for s in (1, -1)]
            met &= sides[0] | sides[1]
        return Marks(x, facets[0])[met], Marks(x, facets[1])[met]

    def slide(self, x: Tensor, facet: int, steps: int = 2) -> Tensor:
        if facet >= self._first_face:
            return self._faces.slide(x, facet - self._first_face)
        assert isinstance(self.domain, Implicit)
        return self.domain.newton(self._level(facet), x, steps)

    def foot(self, x: Tensor, facet: int) -> tuple[Tensor, Tensor]:
        """As in the whole domain's blend, a projection fades out before the middle."""
        if facet >= self._first_face:
            return super().foot(x, facet)
        fade = (1 - self._gap(facet, x) * self._pieces[facet].slope / _FADE).relu() ** 3
        start = torch.where(fade[:, None] > 0, x, placed(self.domain.anchor, x))
        return self.slide(start, facet, steps=6), fade


def _regions(level: Function, order: float) -> tuple[Formula, ...]:
    if not isinstance(level, Formula):
        return ()
    return level.parts or ((level,) if order == 1 else ())


def _factors(node: Expression) -> list[Expression]:
    if node.operation != "*" or node.length:
        return [node]
    return [factor for operand in node.operands if operand.axes for factor in _factors(operand)]


def _piece(function: Function, x: Tensor) -> Piece:
    """A factor may be negative all over the domain."""
    values = values_of(function, x).nan_to_num(0.0, 0.0, 0.0)
    return Piece(-1, float(values.max() if values.max() > 0 else values.min()) or 1.0)
