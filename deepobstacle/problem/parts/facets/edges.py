"""The straight edges of a polygon, or of a box in the plane."""

import math

import torch
from torch import Tensor
from torch.nn.functional import normalize

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Box, Domain, Polygon
from deepobstacle.problem.domains.corner import Corner
from deepobstacle.problem.domains.polygon import LEAST_ANGLE, MOST_CORNERS, cross
from deepobstacle.problem.parts.facets.base import TINY, Facets, Marks
from deepobstacle.problem.parts.facets.curves import Curves, with_kinds
from deepobstacle.problem.parts.facets.faces import Faces
from deepobstacle.problem.probes import Function

_WEDGE = 1 / math.pi  # the slope of the potential distance next to an edge


class Edges(Curves):
    def __init__(self, domain: Domain, starts: Tensor, ends: Tensor):
        super().__init__(domain, len(starts))
        self._starts, self._ends, self._steps = starts, ends, ends - starts
        self._normals = normalize(torch.stack([self._steps[:, 1], -self._steps[:, 0]], 1))
        slanted = bool((self._steps != 0).all(1).any())
        self.rounding = 1e-8 * domain.tolerance * slanted

    @staticmethod
    def of_box(box: Box) -> "Edges":
        """In the order of its faces."""
        (left, bottom), (right, top) = box.lower.tolist(), box.upper.tolist()
        ring = [[left, top], [left, bottom], [right, bottom], [right, top]]
        starts = torch.tensor(ring, dtype=torch.float64)
        return Edges(box, starts, starts.roll(-1, 0))

    def at(self, facet: Tensor, t: Tensor) -> Tensor:
        return placed(self._starts, t)[facet].lerp(placed(self._ends, t)[facet], t[..., None])

    def parameter(self, x: Tensor, facet: Tensor) -> Tensor:
        steps = placed(self._steps, x)[facet]
        return ((x - placed(self._starts, x)[facet]) * steps).sum(-1) / steps.square().sum(-1)

    def cut(self, facet: Tensor, start: Tensor, stop: Tensor) -> Facets:
        if isinstance(self.domain, Box) and len(facet) == self.count:
            return Faces(self.domain)
        return Edges(self.domain, self.at(facet, start), self.at(facet, stop))

    def normal(self, marks: Marks) -> Tensor:
        return placed(self._normals, marks.x)[marks.facet]

    def log_areas(self) -> Tensor:
        return self._steps.norm(dim=1).log()

    def gaps(self, x: Tensor, kept: Tensor) -> Tensor:
        facet, x = placed(kept, x.device), x[:, None]
        return (self.at(facet, self.parameter(x, facet).clamp(0, 1)) - x).norm(dim=2)

    def _spokes(self, x: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
        facet = placed(kept, x.device)
        a, b = (placed(end, x)[facet] - x[:, None] for end in (self._starts, self._ends))
        return a, b

    def _potentials(self, x: Tensor, kept: Tensor) -> Tensor:
        """∫ ds/|x − s|² along each edge. It is positive, and a cut in an edge changes nothing."""
        a, b = (spoke / self.domain.length for spoke in self._spokes(x, kept))
        area, along = cross(a, b).abs(), (a * b).sum(2)
        # In line with an edge and beyond it, the angle over the area has a limit.
        flat = area < 1e-6 * along
        area = area.clamp_min(TINY)
        angle = torch.atan2(area, torch.where(along.abs() < TINY, TINY, along))
        ratio = torch.where(flat, 1 / along.clamp_min(TINY), angle / area)
        return (b - a).norm(dim=2) * ratio / self.domain.length

    def closeness(self, kept: Tensor) -> Function:
        """Its inverse turns into the singular function at each corner of these edges."""
        corners = self._corners(kept, touching=True)

        def function(x: Tensor) -> Tensor:
            value = 1 / (self._potentials(x, kept).sum(1) + 1 / self.domain.length)
            singular = torch.zeros_like(value)
            for corner in corners:
                near = corner.nearness(x)
                value = value * (1 - near)
                singular = singular + _WEDGE * corner.radius * near * corner.wedge(x).relu()
            return self._inverse((value + singular) / _WEDGE)

        return function

    def corners(self, kept: Tensor) -> list[Corner]:
        return [c for c in self._corners(kept) if c.power <= math.pi / LEAST_ANGLE]

    def _corners(self, kept: Tensor, touching: bool = False) -> list[Corner]:
        """The most singular ones. If `touching`, only those on a kept edge."""
        earlier, valued = self.earlier(), torch.isin(self.all, kept)
        ahead, behind = self._steps, -self._steps[earlier]
        angles = torch.atan2(cross(ahead, behind), (ahead * behind).sum(1)) % (2 * math.pi)
        mixed = valued != valued[earlier]
        wanted = mixed | ((angles >= LEAST_ANGLE) & (valued | (not touching)))
        order = (angles * (1 + mixed)).argsort(descending=True, stable=True)
        corners = []
        for i in order[wanted[order]][:MOST_CORNERS].tolist():
            point, angle = self._starts[i], float(angles[i])
            gaps = self.gaps(point[None], self.all)[0]
            gaps[[i, int(earlier[i])]] = torch.inf
            if (radius := float(gaps.min())) == 0:  # two rings touch here
                continue
            heading = math.atan2(ahead[i, 1], ahead[i, 0]) + angle / 2
            bisector = torch.tensor([math.cos(heading), math.sin(heading)], dtype=torch.float64)
            domain = self.domain
            cut = (
                domain.cut_behind(point, bisector, radius) if isinstance(domain, Polygon) else None
            )
            corner = Corner(point, bisector, angle, radius, cut)
            corners.append(with_kinds(corner, bool(valued[i]), bool(valued[earlier[i]])))
        return corners

    def blend(self, x: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
        to_start, to_end = (spoke.norm(dim=2) for spoke in self._spokes(x, kept))
        points = self.at(placed(kept, x.device), to_start / (to_start + to_end))
        return points, self._shares(self._potentials(x, kept))
