"""A polygon, with or without holes."""

import math
from collections.abc import Sequence

import shapely
import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.base import Domain
from deepobstacle.problem.domains.corner import Corner
from deepobstacle.problem.streams import Stream

Ring = Sequence[Sequence[float]]

MOST_CORNERS = 12
LEAST_ANGLE = 1.15 * math.pi  # a flatter corner is too mild to need features


def cross(a: Tensor, b: Tensor) -> Tensor:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Polygon(Domain):
    def __init__(self, vertices: Ring, holes: Sequence[Ring] = ()):
        shape = shapely.Polygon(vertices, holes)
        if not shape.is_valid:
            raise InputError(
                f"domain.vertices{' and domain.holes' if holes else ''}: not a valid polygon "
                f"({shapely.is_valid_reason(shape)}). No edge may cross another, and holes must "
                "lie inside."
            )
        # Without repeated or straight-angled vertices, and with the inside left of every edge.
        self._shape = shapely.geometry.polygon.orient(shape.simplify(0))
        rings = [self._shape.exterior, *self._shape.interiors]
        loops = [torch.tensor(ring.coords[:-1], dtype=torch.float64) for ring in rings]
        self.rings, self._starts = loops, torch.cat(loops)
        self._ends = torch.cat([loop.roll(-1, 0) for loop in loops])
        super().__init__(self._starts.amin(0), self._starts.amax(0))
        self.log_volume = math.log(shape.area)
        self.corners = self._find_corners(torch.cat([loop.roll(1, 0) for loop in loops]))
        self._scale = 1.0
        self._scale = float(self.surrogate(self.interior_points(2048, Stream(0, "scale"))).max())

    def _find_corners(self, before: Tensor) -> tuple[Corner, ...]:
        ahead, behind = self._ends - self._starts, before - self._starts
        angles = torch.atan2(cross(ahead, behind), (ahead * behind).sum(1)) % (2 * math.pi)
        corners = []
        for i in angles.argsort(descending=True, stable=True)[:MOST_CORNERS]:
            point, angle = self._starts[i], float(angles[i])
            if angle < LEAST_ANGLE:
                break
            heading = math.atan2(ahead[i, 1], ahead[i, 0]) + angle / 2
            bisector = torch.tensor([math.cos(heading), math.sin(heading)], dtype=torch.float64)
            own = (self._starts == point).all(1) | (self._ends == point).all(1)
            if own.sum() > 2:  # two rings touch here, so it is no plain wedge
                continue
            radius = float((self._nearest(point[None])[0, ~own] - point).norm(dim=1).min())
            cut = self.cut_behind(point, bisector, radius)
            corners.append(Corner(point, bisector, angle, radius, cut))
        return tuple(corners)

    @property
    def edges(self) -> tuple[Tensor, Tensor]:
        """Their starts and ends [E, 2], with the inside on their left."""
        return self._starts, self._ends

    def cut_behind(self, point: Tensor, bisector: Tensor, radius: float) -> float | None:
        """Half the way from a boundary point, against its bisector, to the domain's next piece."""
        ray = [(point - t * bisector).tolist() for t in (1e-6 * radius, 4 * self.length)]
        again = shapely.LineString(ray).intersection(self._shape)
        return None if again.is_empty else again.distance(shapely.Point(ray[0])) / 2

    def _nearest(self, x: Tensor) -> Tensor:
        """The nearest point of each edge, [N, edges, 2]."""
        starts, edges = placed(self._starts, x), placed(self._ends, x) - placed(self._starts, x)
        along = ((x[:, None] - starts) * edges).sum(2) / edges.square().sum(1)
        return starts + along.clamp(0, 1)[..., None] * edges

    def inside(self, x: Tensor) -> Tensor:
        # Half-open edges count a ray through a vertex once.
        a, b = placed(self._starts, x) - x[:, None], placed(self._ends, x) - x[:, None]
        rising = b[..., 1] > 0
        crossings = ((a[..., 1] > 0) != rising) & ((cross(a, b) > 0) == rising)
        return crossings.sum(1) % 2 == 1

    def distance(self, x: Tensor) -> Tensor:
        return (self._nearest(x) - x[:, None]).norm(dim=2).amin(1)

    def _closeness(self, x: Tensor) -> Tensor:
        """Each edge's mean value weight (Hormann and Floater): about 1/distance next to it."""
        a, b = placed(self._starts, x) - x[:, None], placed(self._ends, x) - x[:, None]
        tiny = 1e-30 * self.length
        to_a, to_b = a.norm(dim=2).clamp_min(tiny), b.norm(dim=2).clamp_min(tiny)
        sine, cosine = cross(a, b) / (to_a * to_b), (a * b).sum(2) / (to_a * to_b)
        # Two forms of tan(α/2), each used where it does not cancel.
        obtuse = cosine < 0
        safe_sine = torch.where(sine.abs() < 1e-30, 1e-30, sine)
        tangent = torch.where(obtuse, 1 - cosine, sine) / torch.where(obtuse, safe_sine, 1 + cosine)
        tangent = torch.where(torch.minimum(to_a, to_b) <= tiny, 1.0, tangent)
        return tangent * (1 / to_a + 1 / to_b) / 2

    def surrogate(self, x: Tensor) -> Tensor:
        """The mean value distance, turning into the singular function at re-entrant corners."""
        value = 1 / self._closeness(x).sum(1)
        singular = torch.zeros_like(value)
        for corner in self.corners:
            near = corner.nearness(x)
            value = value * (1 - near)
            singular = singular + 0.4 * corner.radius * near * corner.wedge(x)
        return (value + singular) / self._scale

    def onto_boundary(self, x: Tensor) -> Tensor:
        nearest = self._nearest(x)
        return nearest[torch.arange(len(x)), (nearest - x[:, None]).norm(dim=2).argmin(1)]

    def boundary_points(self, n: int, stream: Stream) -> Tensor:
        lengths = (self._ends - self._starts).norm(dim=1).cumsum(0)
        edge = torch.searchsorted(lengths, stream.uniform(n) * lengths[-1])
        return self._starts[edge].lerp(self._ends[edge], stream.uniform(n, 1))

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        # The point at which the bisector of the angle under which x sees an edge meets that edge.
        starts, ends = placed(self._starts, x), placed(self._ends, x)
        to_start, to_end = (starts - x[:, None]).norm(dim=2), (ends - x[:, None]).norm(dim=2)
        points = starts + (to_start / (to_start + to_end))[..., None] * (ends - starts)
        weights = (self._closeness(x) * self.length).square()
        return points, weights / weights.sum(1, keepdim=True)
