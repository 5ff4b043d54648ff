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
from deepobstacle.problem.parts.facets.lines import runs_of
from deepobstacle.problem.probes import Function

_ROUNDING = 1e-9  # of an angle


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
        earlier = self.earlier()
        runs = runs_of(self._starts, self._ends, earlier, kept, self.domain.tolerance)
        lined = torch.isin(self.all, torch.tensor([i for run in runs for i in run.pieces]))
        rest = kept[~lined[kept]]
        corners = self._corners(kept, lined | lined[earlier])

        def function(x: Tensor) -> Tensor:
            total = sum((self._inverse(run.gap(x)) for run in runs), torch.zeros_like(x[:, 0]))
            if len(rest):  # the potential is π/distance next to an edge, and must not fade away
                total = (
                    total + (self._potentials(x, rest).sum(1) + 1 / self.domain.length) / math.pi
                )
            value, singular = 1 / total, torch.zeros_like(total)
            for corner in corners:
                near = corner.nearness(x)
                value = value * (1 - near)
                singular = singular + corner.radius * near * corner.wedge(x).relu()
            return self._inverse(value + singular)

        return function

    def corners(self, kept: Tensor) -> list[Corner]:
        return [c for c in self._corners(kept) if c.power <= math.pi / LEAST_ANGLE]

    def _corners(self, kept: Tensor, lined: Tensor | None = None) -> list[Corner]:
        """The most singular ones. For δ, only those on a kept edge; and of those that are at a
        run's end, as `lined` tells, not the sharp and the straight ones, which it has right."""
        earlier, valued = self.earlier(), torch.isin(self.all, kept)
        ahead, behind = self._steps, -self._steps[earlier]
        angles = torch.atan2(cross(ahead, behind), (ahead * behind).sum(1)) % (2 * math.pi)
        mixed = valued != valued[earlier]
        wanted = mixed | ((angles >= LEAST_ANGLE) & (valued | (lined is None)))
        if lined is not None:
            plain = (angles < math.pi / 2 + _ROUNDING) | ((angles - math.pi).abs() < _ROUNDING)
            wanted &= ~(lined & plain)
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
