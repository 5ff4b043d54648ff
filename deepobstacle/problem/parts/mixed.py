"""A domain with fluxes on some of its boundary."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.corner import Corner
from deepobstacle.problem.parts.cover import Cover
from deepobstacle.problem.parts.facets import Faces, Marks
from deepobstacle.problem.parts.facets.curves import Junction
from deepobstacle.problem.parts.facets.levels import Levels
from deepobstacle.problem.parts.layout import Layout
from deepobstacle.problem.parts.vertices import level_junctions
from deepobstacle.problem.probes import values_of, with_gradient
from deepobstacle.problem.streams import Stream

_FAR = 1e3  # of the domain's length: the clearance if no part has values
_RIM = 1e-5  # of the same: `onto_boundary` keeps this far from the root at a rim
_RIM_SPOTS = 12  # on the rims in space, around which points are drawn


class Mixed(Domain):
    """Its "boundary" is the parts with values: δ vanishes there and nowhere else.

    Without such parts it is not `pinned`: δ is 1, and boundary points are the whole domain's.
    `corners` have values on both edges, so that Hardy's inequality holds in them; `junctions` are
    the other singular points in the plane. If contact reaches the end of a part with an obstacle,
    u is as singular there: `ends` are those points, and `contact` covers such parts and the values.
    """

    def __init__(self, layout: Layout, valued: Collection[int], resting: Collection[int] = ()):
        """The parts that are `resting` have obstacles."""
        self.whole = whole = layout.facets.domain
        super().__init__(whole.lower, whole.upper)
        self.log_volume, self.sparse, self.doubt = whole.log_volume, whole.sparse, whole.doubt
        self.level = getattr(whole, "level", None)
        self.layout, self.cover = layout, Cover(layout, valued)
        self.pinned = bool(len(self.cover.touched))
        singular = _singular(self.cover)
        self.corners = tuple(c for c in singular if not isinstance(c, Junction))
        self.junctions = [c for c in singular if isinstance(c, Junction)]
        self._resting = resting
        self.contact = Cover(layout, [*valued, *resting]) if resting else None
        self.ends = [
            corner
            for corner in (_singular(self.contact) if self.contact else ())
            if isinstance(corner, Junction) and corner.first != corner.second
            if all((corner.point - known.point).norm() > self.tolerance for known in singular)
        ]
        self.steepness = self.length / self.cover.height if self.pinned else whole.steepness

    def inside(self, x: Tensor) -> Tensor:
        return self.whole.inside(x)

    def contains(self, x: Tensor) -> Tensor:
        return self.whole.contains(x)

    def distance(self, x: Tensor) -> Tensor:
        return self.whole.distance(x)

    def reach(self, point: Tensor) -> float:
        return self.whole.reach(point)

    def propose(self, n: int, stream: Stream) -> Tensor:
        return self.whole.propose(n, stream)

    def log_proposal(self, x: Tensor) -> Tensor:
        return self.whole.log_proposal(x)

    def show(self, point: Tensor) -> str:
        return self.whole.show(point)

    @property
    def middle(self) -> Tensor:
        return self.whole.middle

    @property
    def outposts(self) -> Tensor:
        return self.whole.outposts

    def surrogate(self, x: Tensor) -> Tensor:
        return self.cover(x) if self.pinned else torch.ones_like(x[:, 0])

    def clearance(self, x: Tensor) -> Tensor:
        if not self.pinned:
            return torch.full_like(x[:, 0], _FAR * self.length)
        return self.cover.distances(x).amin(1)

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self.cover.blend(x) if self.pinned else self.whole.blend(x)

    def to_junctions(self, x: Tensor) -> Tensor:
        gaps = [(x - junction.point).norm(dim=1) for junction in (*self.junctions, *self.ends)]
        return torch.stack(
            [*gaps, self.clearance(x).maximum(self._free.distances(x).amin(1))]
        ).amin(0)

    @cached_property
    def _free(self) -> Cover:
        parts = self.layout.part_at(self.layout.marks).unique().tolist()
        return Cover(self.layout, [part for part in parts if part not in self.cover.parts])

    @cached_property
    def _cloud(self) -> Marks:
        """Points of the parts with values."""
        layout, cover = self.layout, self.cover
        clouds = [layout.cloud(k, kept) for kept, _ in cover.shared for k in cover.parts]
        marks = Marks.join(layout.marks[torch.isin(layout.marks.facet, cover.whole)], *clouds)
        usable = self._is_usable(marks)
        return marks[usable] if usable.any() else marks

    def _is_usable(self, marks: Marks) -> Tensor:
        usable = self.layout.is_in(self.cover.parts, marks) & self.layout.facets.holds(marks)
        for kept, condition in self.cover.shared:
            trims = self.cover.coordinates(marks.x, kept, condition)[1]
            usable &= ~((marks.facet[:, None] == kept) & (trims < _RIM * self.length)).any(1)
        return usable

    def onto_boundary(self, x: Tensor) -> Tensor:
        if not self.pinned:
            return self.whole.onto_boundary(x)
        if not len(x := x.detach()):
            return x
        facets = torch.cat([self.cover.whole, *(kept for kept, _ in self.cover.shared)])
        facet = facets[values_of(self.cover.distances, x).argmin(1)]
        marks = Marks(self.layout.facets.project(x, facet), facet)
        found, lost = marks.x.clone(), ~self._is_usable(marks)
        if lost.any():
            cloud = self._cloud.x
            nearest = values_of(lambda rows: torch.cdist(rows, cloud).argmin(1), x[lost])
            found[lost] = cloud[nearest]
        return found

    def boundary_points(self, n: int, stream: Stream) -> Tensor:
        if not self.pinned:
            return self.whole.boundary_points(n, stream)
        known = self._cloud.x[stream.indices(n // 2, len(self._cloud))]
        return torch.cat([known, super().boundary_points(n - len(known), stream)])

    def rims(self, resting: bool = False) -> Marks:
        """Points of split facets at which a flux meets values, or a free flux meets an obstacle."""
        before, after = self.layout.rims
        inner = self._resting if resting else self.cover.parts
        beyond = ~self.layout.is_in([*inner, *self.cover.parts], after)
        return before[self.layout.is_in(inner, before) & beyond]

    @property
    def foci(self) -> list[tuple[Tensor, float]]:
        x = torch.cat([self.rims().x, self.rims(resting=True).x])
        corners = [(junction.point, junction.radius) for junction in (*self.junctions, *self.ends)]
        if not len(x):
            return corners
        size = float((x - x.mean(0)).norm(dim=1).max())
        size = min(size, self.length) if size > self.tolerance else self.length
        if self.d > 3:  # points near a rim are rare only if it is small
            return [(x.mean(0), 4 * size)] * (size < self.length / 2)
        spots, gaps = [x[0]], (x - x[0]).norm(dim=1)
        while len(spots) < _RIM_SPOTS and gaps.max() > self.tolerance:
            spots.append(x[gaps.argmax()])
            gaps = gaps.minimum((x - spots[-1]).norm(dim=1))
        return corners + [(spot, size) for spot in spots]

    @cached_property
    def friedrichs(self) -> float:
        """Exact for whole faces of a box. Else a scale, and no bound: Rayleigh's quotient."""
        if self.pinned and isinstance(self.layout.facets, Faces) and not self.cover.shared:
            ends = (self.cover.whole % self.d).bincount(minlength=self.d)
            return 1 / float((math.pi * ends / (4 * self.half_widths)).norm())
        return usual_length(self, self.whole)

    def state(self) -> dict[str, Any]:
        found = {"whole": self.whole.state(), "layout": self.layout.state()}
        height = self.cover.height if self.pinned else 1.0
        return found | {"height": height, "friedrichs": self.friedrichs}

    def restored(self, state: Mapping[str, Any]) -> "Mixed":
        whole = self.whole.restored(state["whole"])
        other = Mixed(
            self.layout.with_state(whole, state["layout"]), self.cover.parts, self._resting
        )
        other.cover.height, other.friedrichs = state["height"], state["friedrichs"]
        other.steepness = self.length / state["height"] if self.pinned else self.steepness
        return other


def _singular(cover: Cover) -> Sequence[Corner]:
    """The singular points in the plane, if what the cover has were given values."""
    facets = cover.layout.facets
    if isinstance(facets, Levels) and facets.domain.d == 2:
        return level_junctions(cover.layout, cover.parts)
    return facets.corners(cover.whole)


def usual_length(domain: Domain, whole: Domain) -> float:
    """About the Friedrichs constant of a domain with fluxes on some of the `whole` boundary."""
    free = 4 * domain.length / math.pi
    if not domain.pinned:
        return free
    x = domain.interior_points(4096, Stream(0, "friedrichs"))
    delta, slope = with_gradient(domain.surrogate, x)
    rates = 2.0 ** torch.arange(-1, 4)[:, None]
    rest = (-rates * delta).exp()
    energy = ((rates * rest) ** 2 * slope.square().sum(1)).nanmean(1)
    quotient = ((1 - rest).square().nanmean(1) / energy).sqrt().max()
    return min(max(float(quotient), whole.friedrichs), 10 * free)
