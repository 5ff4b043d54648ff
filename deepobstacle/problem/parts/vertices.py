"""The singular corners of an implicit domain in the plane, where two of its facets meet."""

import math
from collections.abc import Collection

import torch
from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.corner import Corner
from deepobstacle.problem.domains.polygon import LEAST_ANGLE, MOST_CORNERS, cross
from deepobstacle.problem.parts.facets import Marks
from deepobstacle.problem.parts.facets.curves import Junction
from deepobstacle.problem.parts.layout import Layout

_BESIDE = 1e3  # tolerances from a corner, at which its facets are looked at
_CUSP = 1.9 * math.pi  # a wider corner is no wedge
_BEND = 0.3  # radians: within a corner's radius, the boundary strays no further from its edges
_RAY_POINTS = 4096


def level_junctions(layout: Layout, valued: Collection[int]) -> list[Junction]:
    """Also those with values on both sides: their edges may be curved, so they are no `corners`."""
    facets, domain = layout.facets, layout.facets.domain
    sides = facets.creases(layout.marks)
    normals = [facets.normal(marks) for marks in sides]
    ways = [torch.stack([-normal[:, 1], normal[:, 0]], 1) for normal in normals]
    # The first facet leaves the corner with the domain on its left, and the second arrives so.
    found: list[Junction] = []
    others = torch.cat([sides[0].x, layout.rims[0].x])
    for i, j in ((0, 1), (1, 0)):
        ahead, behind = ways[i], -ways[j]
        first, second = (_beside(layout, sides[k], way) for k, way in ((i, ahead), (j, behind)))
        angles = torch.atan2(cross(ahead, behind), (ahead * behind).sum(1)) % (2 * math.pi)
        kinds = torch.stack([layout.is_in(valued, marks) for marks in (first, second)], 1)
        real = facets.holds(first) & facets.holds(second) & (angles < _CUSP)
        real &= angles * (1 + (kinds[:, 0] != kinds[:, 1])) >= LEAST_ANGLE
        for row in real.nonzero()[:, 0].tolist():
            point, angle = sides[i].x[row], float(angles[row])
            if any((point - known.point).norm() < _BESIDE * domain.tolerance for known in found):
                continue
            edges = torch.stack([ahead[row], behind[row]], 1)
            astray = (normalize(layout.marks.x - point) @ edges).amax(1) < math.cos(_BEND)
            gaps = (torch.cat([others, layout.marks.x[astray]]) - point).norm(dim=1)
            radius = min([domain.length, *gaps[gaps > _BESIDE * domain.tolerance].tolist()])
            heading = math.atan2(ahead[row, 1], ahead[row, 0]) + angle / 2
            bisector = torch.tensor([math.cos(heading), math.sin(heading)], dtype=torch.float64)
            corner = Corner(point, bisector, angle, radius, _cut(domain, point, bisector))
            found.append(Junction.of(corner, *kinds[row].tolist()))
    return sorted(found, key=lambda junction: junction.power)[:MOST_CORNERS]


def _beside(layout: Layout, marks: Marks, way: Tensor) -> Marks:
    step = _BESIDE * layout.facets.domain.tolerance
    return Marks(layout.facets.project(marks.x + step * way, marks.facet), marks.facet)


def _cut(domain: Domain, point: Tensor, bisector: Tensor) -> float:
    """Half of the way against the bisector that is seen to be clear, and at most the length."""
    steps = 2 * domain.length * torch.logspace(-4, 0, _RAY_POINTS, dtype=torch.float64)
    met = domain.inside(point - steps[:, None] * bisector)
    return float(steps[met][0] if met.any() else steps[-1]) / 2
