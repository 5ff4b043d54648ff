"""The parts of a boundary in other coordinates and units."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.problem.domains import Box, Domain, Polygon
from deepobstacle.problem.domains.images import image_of, marks_of, stages_of
from deepobstacle.problem.domains.mapped import Mapped
from deepobstacle.problem.formula import Formula, apply, number
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.linear import LinearMap
from deepobstacle.problem.parts.build import Divided, with_parts
from deepobstacle.problem.parts.entries import DATA
from deepobstacle.problem.parts.facets.curves import Junction
from deepobstacle.problem.parts.fluxes import FluxParts
from deepobstacle.problem.parts.mixed import Mixed, usual_length
from deepobstacle.problem.parts.part import Part
from deepobstacle.problem.parts.sides import Conditions, Sides, Surface
from deepobstacle.problem.probes import Function
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream


def mapped_parts(stated: Problem, linear: LinearMap) -> Divided:
    """As far as the domain stays of its kind, its boundary is divided anew, so that δ and the
    junctions are those of the new shape. The fluxes are still those through the old surface."""
    whole, space, boundary, sides = stated.whole, stated.space, stated.boundary, stated.sides
    assert isinstance(sides, FluxParts)
    parts = sides.parts
    if isinstance(whole, Box) and whole.d == 2 and not linear.is_diagonal:
        whole, parts = _as_polygon(whole, parts)
    first, rest = stages_of(whole, linear)
    if first is not None:
        parts = [_mapped_part(part, first, marks_of(whole)) for part in parts]
        whole = image_of(whole, first)
        space, boundary, sides = with_parts(whole, parts, None, stated.duration)
    if rest is None:
        return Divided(space, boundary, sides)
    assert isinstance(space, Mixed) and sides is not None
    image = image_of(whole, rest)
    image.to_user = linear.stated
    boundary = rest.function(boundary, marks_of(whole))
    return Divided(MappedMixed(space, rest, image), boundary, _MappedSides(sides, rest))


def _as_polygon(box: Box, parts: list[Part]) -> tuple[Domain, list[Part]]:
    """A polygon knows the angles of its junctions."""
    left, bottom, right, top = ends = [*box.lower.tolist(), *box.upper.tolist()]
    tests = [Formula(apply("==", axis(face % 2), number(end))) for face, end in enumerate(ends)]
    parts = [p if p.face is None else replace(p, where=tests[p.face], face=None) for p in parts]
    return Polygon([[left, bottom], [right, bottom], [right, top], [left, top]]), parts


def _mapped_part(part: Part, linear: LinearMap, marks: Tensor | None) -> Part:
    given = {name: f for name in DATA if (f := getattr(part, name)) is not None}
    data: dict[str, Any] = {name: linear.function(f, marks) for name, f in given.items()}
    return replace(part, where=part.where and linear.function(part.where), **data)


class MappedMixed(Mapped):
    inner: Mixed

    def __init__(self, inner: Mixed, linear: LinearMap, whole: Domain):
        """`whole` is the image of the plain domain."""
        self.whole, self.to_user = whole, whole.to_user
        super().__init__(inner, linear)
        self.corners = whole.corners if inner.corners else ()
        self.junctions = [self._junction(junction) for junction in inner.junctions]
        self.ends = [self._junction(junction) for junction in inner.ends]

    def _junction(self, own: Junction) -> Junction:
        """Those of a disc are straight, or the tip of its slit, and stay so. A mirror swaps their
        edges."""
        matrix = self.linear.matrix
        if own.angle > math.pi:
            return Junction.of(self.whole.corners[0], own.first, own.second)
        mirrored = bool(matrix.det() < 0)
        return replace(
            own,
            point=self.linear.working(own.point),
            bisector=normalize(own.bisector @ matrix, dim=0),
            radius=own.radius / float(self._stretches[0]),
            first=own.first != mirrored,
            second=own.second != mirrored,
        )

    def _reaches(self) -> Tensor:
        return self.whole.half_widths

    def distance(self, x: Tensor) -> Tensor:
        return self.whole.distance(x)

    def clearance(self, x: Tensor) -> Tensor:
        if not self.pinned:
            return self.inner.clearance(x)
        return self._across(self.inner.clearance, x)

    def restored(self, state: Mapping[str, Any]) -> Domain:
        return MappedMixed(self.inner.restored(state), self.linear, self.whole)

    @property
    def foci(self) -> list[tuple[Tensor, float]]:
        widest = float(self._stretches[0])
        return [(self.linear.working(point), size / widest) for point, size in self.inner.foci]

    @cached_property
    def friedrichs(self) -> float:
        """A scale, and no bound."""
        return usual_length(self, self.whole)


class _Wrapped(Sides):
    """Sides whose functions go through `changed`."""

    def __init__(self, inner: Sides, changed: Callable[[Function], Function]):
        self._inner = inner
        self.data = {key: changed(function) for key, function in inner.data.items()}
        self.obstacles = [o._replace(height=changed(o.height)) for o in inner.obstacles]


class _MappedSides(_Wrapped):
    def __init__(self, inner: Sides, linear: LinearMap):
        super().__init__(inner, linear.function)
        self._linear = linear
        self.obstacles = [o._replace(nearness=linear.function(o.nearness)) for o in self.obstacles]

    def draw(self, n: int, stream: Stream, values: bool = False, fresh: bool = False) -> Surface:
        return Surface(*self._linear.surface(*self._inner.draw(n, stream, values, fresh)))

    def conditions(self, x: Tensor, normal: Tensor) -> Conditions:
        normal = normalize(self._linear.gradient(normal))
        return self._inner.conditions(self._linear.stated(x), normal)


class ScaledSides(_Wrapped):
    """In the working time, and with fluxes times `factor`, a function of the normal."""

    def __init__(
        self,
        inner: Sides,
        changed: Callable[[Function], Function],
        users_time: Function,
        factor: Function,
    ):
        super().__init__(inner, changed)
        self._users_time, self._factor = users_time, factor

    @property
    def value_faces(self) -> Tensor | None:
        return self._inner.value_faces

    @property
    def mixed_faces(self) -> Tensor | None:
        return self._inner.mixed_faces

    def draw(self, n: int, stream: Stream, values: bool = False, fresh: bool = False) -> Surface:
        return self._inner.draw(n, stream, values, fresh)

    def conditions(self, x: Tensor, normal: Tensor) -> Conditions:
        flux, transfer, obstacle = self._inner.conditions(self._users_time(x), normal)
        factor = self._factor(normal)
        return Conditions(flux * factor, transfer * factor, obstacle)
