"""The part of a box in which a function is positive."""

import copy
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.base import Domain
from deepobstacle.problem.domains.box import Box
from deepobstacle.problem.domains.bulk import Bulk, find_bulk
from deepobstacle.problem.domains.outline import (
    Outline,
    edges,
    face_boxes,
    face_summits,
    find_outline,
    find_summits,
)
from deepobstacle.problem.domains.released import ReleasedImplicit
from deepobstacle.problem.probes import Function, constant_of, last_inside, values_of, with_gradient
from deepobstacle.problem.streams import Stream


class Implicit(Domain):
    def __init__(self, level: Function, lower: Tensor, upper: Tensor):
        super().__init__(lower, upper)
        self.level, self._box = level, Box(lower, upper)
        stream = Stream(0, "implicit")
        self._summits = find_summits(level, self._box, stream)
        self._take_bulk(find_bulk(self.inside, self._box, self._summits, stream))
        summit, x = self._summits[0], self.interior_points(1024, stream)
        self._take_outline(find_outline(level, self.inside, self._box, summit, x, stream))
        x = torch.cat([x, x.lerp(self.middle, stream.uniform(len(x), 1))])
        self._outline.scale = 1 / float(values_of(self.surrogate, x).max())

    def _take_bulk(self, bulk: Bulk) -> None:
        self._bulk, self.sparse = bulk, bulk.sparse
        self.log_volume = bulk.log_volume
        if not bulk.seen:
            self.doubt = "the points meet too little of this domain, which is thin or in many parts"

    def _take_outline(self, outline: Outline) -> None:
        self._outline, functions = outline, [*edges(self.level), self.level]
        self.pieces = [(piece, functions[piece.edge]) for piece in outline.pieces]
        self._faces = [corners[outline.faces] for corners in face_boxes(self._box)]

    def state(self) -> dict[str, Any]:
        return {"bulk": asdict(self._bulk), "outline": asdict(self._outline)}

    def restored(self, state: Mapping[str, Any]) -> Domain:
        other = copy.copy(self)
        for cached in ("anchor", "boundary_anchor", "friedrichs"):
            vars(other).pop(cached, None)
        other._take_bulk(Bulk.restore(state["bulk"]))
        other._take_outline(Outline.restore(state["outline"]))
        return other

    def released(self) -> Domain:
        return ReleasedImplicit(self.level, self.lower, self.upper)

    @property
    def middle(self) -> Tensor:
        return self._bulk.middle

    @property
    def faces(self) -> Tensor:
        """Those of the box that may cut: axis i's lower face is i, and its upper face d + i."""
        return self._outline.faces

    @property
    def has_simple_level(self) -> bool:
        """Whether the level varies, has no walls, and vanishes with a slope."""
        plain = [piece.order for piece in self._outline.pieces] == [1]
        return plain and constant_of(self.level) is None

    @cached_property
    def outposts(self) -> Tensor:
        x = self._summits
        if len(self._outline.faces):
            starts = torch.cat([x[:1], self.interior_points(256, Stream(0, "outposts"))])
            on_faces = face_summits(self.level, self._box, starts)[0]
            x = torch.cat([x, on_faces.lerp(self.center, 1e-6)])
        return x[self.inside(x)]

    @cached_property
    def friedrichs(self) -> float:
        return super().friedrichs if self._bulk.seen else self.box_friedrichs

    def inside(self, x: Tensor) -> Tensor:
        return (values_of(self.level, x) > 0) & self._box.inside(x)

    def _closeness(self, x: Tensor) -> Tensor:
        """About 1/distance to each piece of the boundary and each face that may cut, [N, F]."""
        pieces = [piece.rounded(function, x) / piece.slope for piece, function in self.pieces]
        sides = torch.cat([x - placed(self.lower, x), placed(self.upper, x) - x], 1)
        faces = sides[:, placed(self._outline.faces, x.device)]
        return 1 / torch.cat([torch.stack(pieces, 1), faces], 1).clamp_min(1e-60 * self.length)

    def surrogate(self, x: Tensor) -> Tensor:
        if len(self.pieces) == 1 and not len(self._outline.faces):
            return self._outline.pieces[0].rounded(self.level, x)
        return self._outline.scale / self._closeness(x).sum(1)

    def distance(self, x: Tensor) -> Tensor:
        """To first order at the boundary, and a surrogate further in."""
        distance = self._box.distance(x)
        for piece, function in self.pieces:
            value, gradient = with_gradient(partial(piece.straight, function), x)
            steepness = gradient.nan_to_num(0.0, 0.0, 0.0).norm(dim=1)
            own = value / torch.hypot(steepness, value / self.length).clamp_min(1e-300)
            # Where the level is undefined, a wall tells how far that is from the domain.
            unknown = torch.inf if len(self.pieces) > 1 else -self.length
            own = torch.where(value == torch.inf, self.length, own).nan_to_num(unknown)
            distance = torch.minimum(distance, own)
        return distance

    def onto_boundary(self, x: Tensor) -> Tensor:
        """Exact, by bisection towards the outside or back to the summit."""
        downhill = -with_gradient(self.surrogate, x)[1].nan_to_num(0.0, 0.0, 0.0) + 1e-100
        downhill = downhill / downhill.norm(dim=1, keepdim=True)
        outside, rows = x.clone(), self.inside(x)
        start = torch.where(rows[:, None], x, self._outline.summit)
        for size in self.reach(self.center) * 2.0 ** torch.arange(-24, 2.5):
            outside[rows] = x[rows] + size * downhill[rows]
            rows = rows & self.inside(outside)
            if not rows.any():
                break
        return last_inside(self.inside, start, outside - start)

    def boundary_points(self, n: int, stream: Stream) -> Tensor:
        x = self.interior_points(n, stream)
        steps = 2 * self.reach(self.center) * stream.directions(len(x[::2]), self.d)
        return torch.cat([last_inside(self.inside, x[::2], steps), self.onto_boundary(x[1::2])])

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Newton's projections, faded out well before the middle, where they are not continuous."""
        points, fades = [], []
        for piece, function in self.pieces:
            fade = (1 - piece.rounded(function, x) / 0.8).relu()[:, None] ** 3
            start = torch.where(fade > 0, x, placed(self._outline.summit, x))
            points.append(self.newton(partial(piece.straight, function), start)[:, None])
            fades.append(fade)
        faces = x[:, None].clamp(*(placed(corners, x) for corners in self._faces))
        shares = (self._closeness(x) * self.length).square()
        shares = shares / shares.sum(1, keepdim=True)
        fade = torch.cat([*fades, torch.ones_like(faces[..., 0])], 1)
        return torch.cat([*points, faces], 1), shares * fade

    def newton(self, function: Function, x: Tensor, steps: int = 6) -> Tensor:
        for _ in range(steps):
            value, gradient = (v.nan_to_num(0.0, 0.0, 0.0) for v in with_gradient(function, x))
            squared = gradient.square().sum(1) + (value / self.length) ** 2
            x = x - gradient * (value / squared.clamp_min(1e-300))[:, None]
        return x

    def propose(self, n: int, stream: Stream) -> Tensor:
        return self._bulk.proposal.draw(n, stream) if self.sparse else super().propose(n, stream)

    def log_proposal(self, x: Tensor) -> Tensor:
        return self._bulk.proposal.log_density(x) if self.sparse else super().log_proposal(x)
