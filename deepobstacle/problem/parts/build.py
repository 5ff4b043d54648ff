"""From the parts of a boundary to a problem's domain, boundary values and sides."""

import copy
from typing import NamedTuple
from weakref import WeakKeyDictionary

from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.mapped import Mapped
from deepobstacle.problem.parts.checks import check_parts, require_continuous
from deepobstacle.problem.parts.cover import Cover
from deepobstacle.problem.parts.divide import divide
from deepobstacle.problem.parts.fluxes import FluxParts
from deepobstacle.problem.parts.mixed import Mixed
from deepobstacle.problem.parts.part import Part
from deepobstacle.problem.parts.sides import Sides, Surface
from deepobstacle.problem.parts.surface import Quadrature
from deepobstacle.problem.parts.values import boundary_values
from deepobstacle.problem.probes import Function
from deepobstacle.problem.streams import Stream


class Divided(NamedTuple):
    space: Domain  # a Mixed, if there are sides
    boundary: Function
    sides: Sides | None


def with_parts(
    whole: Domain, parts: list[Part], upper: Function | None = None, duration: float | None = None
) -> Divided:
    """`upper` and `duration` are the problem's, for the checks of the parts' data."""
    layout = divide(whole, parts)
    if not (layout.part_at(layout.marks) == len(parts) - 1).any():  # nothing is left for the rest
        parts = parts[:-1]
    check_parts(layout, parts, upper, duration)
    values = {index: part.value for index, part in enumerate(parts) if part.value is not None}
    boundary = boundary_values(layout, values)
    if len(values) == len(parts):
        return Divided(whole, boundary, None)
    resting = [index for index, part in enumerate(parts) if part.obstacle is not None]
    mixed, sides = Mixed(layout, list(values), resting), FluxParts(layout, parts)
    for cover in (mixed.cover, *(obstacle.nearness for obstacle in sides.obstacles)):
        assert isinstance(cover, Cover)
        require_continuous(cover)
    return Divided(mixed, boundary, sides)


_WHOLE: WeakKeyDictionary[Domain, Quadrature] = WeakKeyDictionary()


def surface_points(domain: Domain, n: int, stream: Stream, fresh: bool = True) -> Surface:
    """On the whole boundary of a plain domain."""
    if isinstance(domain, Mapped):
        return Surface(*domain.linear.surface(*surface_points(domain.inner, n, stream, fresh)))
    if domain not in _WHOLE:
        _WHOLE[domain] = Quadrature(divide(copy.copy(domain), [Part("boundary")]), [0])
    return _WHOLE[domain].draw(n, stream, fresh)
