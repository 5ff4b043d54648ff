"""The faces of a box, the sphere of a ball, and the end points of a domain on the line."""

import math
from itertools import product

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Ball, Box, Domain
from deepobstacle.problem.domains.base import log_ball_volume
from deepobstacle.problem.domains.outline import face_boxes
from deepobstacle.problem.parts.facets.base import SCOUTS, Facets, Marks
from deepobstacle.problem.streams import Stream

_COONS = 3  # the highest d in which the blend also takes edges and corners, as a box's does


class Faces(Facets):
    """Axis i's lower face is i, and its upper face d + i."""

    def __init__(self, box: Box):
        super().__init__(box, 2 * box.d)
        self._lower, self._upper = face_boxes(box)
        self._normals = torch.cat([-torch.eye(box.d), torch.eye(box.d)]).double()
        if box.d <= _COONS:
            self._moves = torch.tensor([m for m in product((-1, 0, 1), repeat=box.d) if any(m)])

    def gaps(self, x: Tensor, kept: Tensor) -> Tensor:
        sides = [x - placed(self.domain.lower, x), placed(self.domain.upper, x) - x]
        return torch.cat(sides, 1)[:, placed(kept, x.device)]

    def project(self, x: Tensor, facet: Tensor) -> Tensor:
        return x.clamp(placed(self._lower, x)[facet], placed(self._upper, x)[facet])

    def normal(self, marks: Marks) -> Tensor:
        return placed(self._normals, marks.x)[marks.facet]

    def log_areas(self) -> Tensor:
        return (self.domain.log_volume - (2 * self.domain.half_widths).log()).repeat(2)

    def place(self, facet: Tensor, share: Tensor, stream: Stream) -> Tensor:
        d = self.domain.d
        along = torch.arange(d, device=facet.device) == (facet[:, None] + 1) % d
        shares = torch.where(along, share[:, None], stream.uniform(len(facet), d))
        return placed(self._lower, share)[facet].lerp(placed(self._upper, share)[facet], shares)

    def scout(self, stream: Stream) -> Marks:
        facet = self.all.repeat_interleave(max(SCOUTS // self.count, 16))
        return Marks(self.place(facet, stream.uniform(len(facet)), stream), facet)

    def creases(self, marks: Marks) -> tuple[Marks, Marks]:
        other = Stream(0, "creases").indices(len(marks), self.count)
        rows = (other - marks.facet) % self.domain.d != 0
        x = self.project(marks.x, other)[rows]
        return Marks(x, marks.facet[rows]), Marks(x, other[rows])

    def blend(self, x: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
        """Coons's interpolation, constant along an axis with one face; or inverse distances."""
        box = self.domain
        if box.d > _COONS:
            return super().blend(x, kept)
        faces = set(kept.tolist())
        t, points, weights = (x - placed(box.center, x)) / placed(box.half_widths, x), [], []
        for move in self._moves.tolist():
            steps = [(axis, axis + box.d * (way > 0)) for axis, way in enumerate(move) if way]
            if not all(face in faces for _, face in steps):
                continue
            point, weight = x, -torch.ones_like(t[:, 0])
            for axis, face in steps:
                point = point.clamp(placed(self._lower, x)[face], placed(self._upper, x)[face])
                both = axis in faces and axis + box.d in faces
                weight = -weight * ((1 + move[axis] * t[:, axis]) / 2 if both else 1)
            points.append(point)
            weights.append(weight)
        return torch.stack(points, 1), torch.stack(weights, 1)


class Sphere(Facets):
    def __init__(self, ball: Ball):
        super().__init__(ball, 1)
        self._ball, self.rounding = ball, 1e-8 * ball.tolerance

    def gaps(self, x: Tensor, kept: Tensor) -> Tensor:
        return (self._ball.radius / 2 * self._ball.surrogate(x))[:, None].expand(-1, len(kept))

    def project(self, x: Tensor, facet: Tensor) -> Tensor:
        return self._ball.onto_boundary(x)

    def normal(self, marks: Marks) -> Tensor:
        return (marks.x - placed(self._ball.center, marks.x)) / self._ball.radius

    def log_areas(self) -> Tensor:
        d, radius = self._ball.d, self._ball.radius
        size = math.log(d) + log_ball_volume(d) + (d - 1) * math.log(radius)
        return torch.tensor([size], dtype=torch.float64)

    def place(self, facet: Tensor, share: Tensor, stream: Stream) -> Tensor:
        directions = stream.directions(len(facet), self._ball.d)
        return placed(self._ball.center, share) + self._ball.radius * directions

    def scout(self, stream: Stream) -> Marks:
        facet = self.all.repeat(SCOUTS)
        return Marks(self.place(facet, stream.uniform(SCOUTS), stream), facet)

    def foot(self, x: Tensor, facet: int) -> tuple[Tensor, Tensor]:
        points, weights = self._ball.blend(x)
        return points[:, 0], weights[:, 0]


class Ends(Facets):
    """Each is a facet of measure 1."""

    def __init__(self, domain: Domain):
        self._points = torch.stack([domain.lower, domain.upper])
        if not isinstance(domain, Box | Ball):
            x = domain.boundary_points(512, Stream(0, "ends"))
            x = torch.cat([x, domain.onto_boundary(domain.outposts)]).sort(0).values
            self._points = x[x[:, 0].diff(prepend=x[0] - domain.length) > domain.tolerance]
            self.rounding = 1e-7 * domain.tolerance
        super().__init__(domain, len(self._points))
        ahead = domain.inside(self._points + domain.tolerance)
        self._normals = 1 - 2 * ahead[:, None].double()

    def gaps(self, x: Tensor, kept: Tensor) -> Tensor:
        return (x - placed(self._points, x)[placed(kept, x.device)].T).abs()

    def project(self, x: Tensor, facet: Tensor) -> Tensor:
        return placed(self._points, x)[facet]

    def normal(self, marks: Marks) -> Tensor:
        return placed(self._normals, marks.x)[marks.facet]

    def log_areas(self) -> Tensor:
        return torch.zeros(self.count, dtype=torch.float64)

    def place(self, facet: Tensor, share: Tensor, stream: Stream) -> Tensor:
        return self.project(share, facet)

    def scout(self, stream: Stream) -> Marks:
        return Marks(self._points, self.all)

    def blend(self, x: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
        closeness = self._inverse(self.gaps(x, kept))
        points = placed(self._points, x)[placed(kept, x.device)]
        return points.expand(len(x), -1, -1), closeness / closeness.sum(1, keepdim=True)
