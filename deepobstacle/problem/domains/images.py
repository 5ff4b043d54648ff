"""A domain in other coordinates. Wherever it can, it stays of its own kind."""

from itertools import product

import torch
from torch import Tensor

from deepobstacle.problem.domains.ball import Ball
from deepobstacle.problem.domains.base import Domain
from deepobstacle.problem.domains.box import Box
from deepobstacle.problem.domains.implicit import Implicit
from deepobstacle.problem.domains.mapped import Mapped, MappedBall, MappedSlit
from deepobstacle.problem.domains.outline import is_below
from deepobstacle.problem.domains.polygon import Polygon
from deepobstacle.problem.domains.slit import Slit
from deepobstacle.problem.formula import Formula, apply, levels, number
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.linear import LinearMap
from deepobstacle.problem.probes import Function, values_of, with_gradient
from deepobstacle.problem.streams import Stream

_CELLS = {2: 64, 3: 20}  # along an axis, in the search for an implicit domain's box
_TIGHTENINGS = 6
_MOST_MARKS = 16  # each costs an operation in every formula for the boundary


def image_of(domain: Domain, linear: LinearMap) -> Domain:
    """The points y for which `linear.stated(y)` is in a plain domain."""
    first, rest = stages_of(domain, linear)
    image = domain if first is None else _of_its_kind(domain, first)
    image = image if rest is None else _wrapped(image, rest)
    image.to_user = linear.stated
    return image


def marks_of(domain: Domain) -> Tensor | None:
    """Points [k, d] that have the coordinates of the sides which lie along the axes."""
    if isinstance(domain, Polygon):
        rings = domain.rings
        straight = [ring[(ring == ring.roll(-1, 0)).any(1)] for ring in rings]
        return torch.cat(straight)[:_MOST_MARKS]
    return torch.stack([domain.lower, domain.upper]) if isinstance(domain, Box | Implicit) else None


def stages_of(domain: Domain, linear: LinearMap) -> tuple[LinearMap | None, LinearMap | None]:
    """Its factors: one under which the domain stays of its kind, and the rest."""
    if isinstance(domain, Ball):
        return None, linear
    in_level = isinstance(domain, Implicit) and domain.d in _CELLS
    if linear.is_diagonal or in_level or isinstance(domain, Polygon):
        return linear, None
    # A box is stretched first, so that δ knows how far apart its faces are in the end.
    lengths = linear.matrix.norm(dim=1)
    if torch.allclose(lengths, torch.ones_like(lengths), rtol=1e-12, atol=0):
        return None, linear
    return LinearMap(lengths.diag()), LinearMap(linear.matrix / lengths[:, None])


def _of_its_kind(domain: Domain, linear: LinearMap) -> Domain:
    if isinstance(domain, Polygon):
        outline, *holes = (linear.working(ring).tolist() for ring in domain.rings)
        return Polygon(outline, holes)
    box = linear.working(domain.lower), linear.working(domain.upper)
    if not isinstance(domain, Implicit):
        return Box(*box)
    if linear.is_diagonal:
        return Implicit(linear.function(domain.level), *box)
    return _sheared_implicit(domain, linear)


def _wrapped(domain: Domain, linear: LinearMap) -> Domain:
    if isinstance(domain, Slit):
        return MappedSlit(domain, linear)
    return (MappedBall if isinstance(domain, Ball) else Mapped)(domain, linear)


def _sheared_implicit(domain: Implicit, linear: LinearMap) -> Implicit:
    """The faces of its box are slanted now, so those that matter join its level."""
    level, hull = linear.function(domain.level), Mapped(Box(domain.lower, domain.upper), linear)
    stream = Stream(0, "sheared")
    inside = linear.working(domain.interior_points(1024, stream))
    slope = float(with_gradient(level, inside)[1].norm(dim=1).nanmedian()) or 1 / hull.length
    every = [_face(domain, linear, face, slope) for face in range(2 * domain.d)]
    lower, upper = _tightened(_joined(level, every), hull.lower, hull.upper)
    y = Box(lower, upper).propose(32768, stream)
    y = y[values_of(level, y) > 0]
    planes = [
        plane
        for face, plane in enumerate(every)
        if face in domain.faces or (values_of(plane, y) < 0).any()
    ]
    return Implicit(_joined(level, planes) if planes else level, lower, upper)


def _face(domain: Domain, linear: LinearMap, face: int, slope: float) -> Formula:
    """Positive on the inner side of a face of the box, and that steep."""
    i, sign = face % domain.d, 1 if face < domain.d else -1
    place = float((domain.lower if sign > 0 else domain.upper)[i])
    factor = number(sign * slope / float(linear.matrix[i].norm()))
    return Formula(linear.expression(apply("*", apply("-", axis(i), number(place)), factor)))


def _joined(level: Function, planes: list[Formula]) -> Function:
    if isinstance(level, Formula):
        return levels.join("min", [level, *planes])
    join = levels.join("min", [Formula(axis(i)) for i in range(1 + len(planes))])
    return lambda y: join(torch.stack([level(y), *(plane(y) for plane in planes)], 1))


def _tightened(level: Function, lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
    """Without the cells in which interval arithmetic shows that there is no domain."""
    count = _CELLS[len(lower)]
    cells = torch.tensor(list(product(range(count), repeat=len(lower))))
    # A margin, so that the faces do not touch the domain.
    lower, upper = lower.lerp(upper, -1 / count), upper.lerp(lower, -1 / count)
    for _ in range(_TIGHTENINGS if isinstance(level, Formula) else 0):
        assert isinstance(level, Formula)
        sides = (upper - lower) / count
        corners = lower + cells * sides
        kept = corners[~is_below(level.expression, corners, corners + sides, 0.0)]
        lower, upper = kept.amin(0) - sides / 2, kept.amax(0) + 1.5 * sides
    return lower, upper
