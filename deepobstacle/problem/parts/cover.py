"""What some parts cover together, and a function that vanishes exactly there."""

from collections.abc import Collection, Iterator
from functools import cached_property

import torch
from torch import Tensor

from deepobstacle.problem.parts.conditions import ALWAYS, NEVER, Condition, joined, smooth_margin
from deepobstacle.problem.parts.facets.base import TINY, Marks, roots, trimmed
from deepobstacle.problem.parts.layout import Layout, simplest
from deepobstacle.problem.probes import values_of, with_gradient
from deepobstacle.problem.streams import Stream

_FLAT = 0.5  # a trim's slope is 1 at the rim, and 0 midway between two rims
_OVERSHOOT = 1.3  # of the way to a rim, so that a step from beyond it ends on the cover


class Cover:
    """It has all of the facets in `whole`, and of those in `shared` what a condition picks."""

    def __init__(self, layout: Layout, parts: Collection[int]):
        self.layout, self.parts, self._facets = layout, parts, layout.facets
        whole = torch.isin(layout.owners, torch.tensor(list(parts), dtype=torch.long))
        self.shared: list[tuple[Tensor, Condition]] = []
        for split in layout.splits:
            if not layout.present[split.facets[0]]:
                continue
            marks = layout.marks[torch.isin(layout.marks.facet, split.facets)]
            condition = joined(False, *(c for k, c in split.conditions.items() if k in parts))
            condition = simplest(condition, layout.gauge.table(marks), layout.is_in(parts, marks))
            whole[split.facets] = condition == ALWAYS
            if condition not in (ALWAYS, NEVER):
                self.shared.append((split.facets, condition))
        self.whole = whole.nonzero()[:, 0]
        self.touched = torch.cat([self.whole, *(kept for kept, _ in self.shared)]).sort().values
        self._closeness = self._facets.closeness(self.whole) if len(self.whole) else None

    def coordinates(self, x: Tensor, kept: Tensor, condition: Condition) -> tuple[Tensor, Tensor]:
        """For shared facets, the gaps p and the trims ω [N, K]. ω is positive on the cover."""
        gaps = self._facets.gaps(x, kept)
        return gaps, smooth_margin(condition, self.layout.gauge.trims(x, kept, gaps))

    def _on_shared(self, x: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        return (self.coordinates(x, *each) for each in self.shared)

    def rounded_distance(self, x: Tensor) -> Tensor:
        """A harmonic mean over the facets: smooth, and with the solution's root at a rim."""
        length = self._facets.domain.length
        total = [] if self._closeness is None else [self._closeness(x)]
        for gaps, trims in self._on_shared(x):
            total.append((1 / trimmed(gaps, trims, length).clamp_min(TINY * length)).sum(1))
        return 1 / torch.stack(total).sum(0)

    def distances(self, x: Tensor) -> Tensor:
        """About those to each facet's piece of the cover, [N, K]."""
        each = [self._facets.gaps(x, self.whole)] if len(self.whole) else []
        each += [(p**2 + (-trim).relu() ** 2 + 1e-200).sqrt() for p, trim in self._on_shared(x)]
        return torch.cat(each, 1)

    def blend(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """As a domain's. It reads nothing beyond a rim, where a formula may be singular."""
        if not self.shared:
            return self._facets.blend(x, self.whole)
        feet = [self._facets.foot(x, facet) for facet in self.whole.tolist()]
        feet += [self._foot(x, *piece) for piece in self._pieces]
        return self._facets.mean_of(feet, self.distances(x))

    @cached_property
    def _pieces(self) -> list[tuple[Tensor, Condition, float]]:
        """Each shared facet [1] with its condition, and how far beyond its rim a foot counts."""
        return [
            (f, test, self._reach(f, test)) for kept, test in self.shared for f in kept[:, None]
        ]

    def _reach(self, facet: Tensor, condition: Condition) -> float:
        """Less than the cover is deep, and short of where the way to it is in doubt."""
        clouds = [self.layout.cloud(part, facet).x for part in self.parts]
        x = torch.cat([*clouds, self.layout.marks.x[self.layout.marks.facet == facet]])
        trims, slopes = with_gradient(lambda y: self.coordinates(y, facet, condition)[1][:, 0], x)
        normal = self._facets.normal(Marks(x, facet.expand(len(x))))
        along = slopes - (slopes * normal).sum(1, keepdim=True) * normal
        flat = (trims < 0) & (along.norm(dim=1) < _FLAT)
        doubt = float(-trims[flat].max()) if flat.any() else torch.inf
        return min(float(trims.max()), self._facets.domain.length / 2, doubt)

    def _foot(
        self, x: Tensor, facet: Tensor, condition: Condition, reach: float
    ) -> tuple[Tensor, Tensor]:
        def trim(y: Tensor) -> Tensor:
            return self.coordinates(y, facet, condition)[1][:, 0]

        y, fade = self._facets.foot(x, int(facet))
        value, slope = with_gradient(trim, y)
        # The first step is smooth off the rim. The second mends what is left, usually nothing.
        beyond = roots(value, self._facets.gaps(x, facet)[:, 0].relu())[0] ** 2
        near = (beyond < reach)[:, None]
        y = self._facets.slide(y + near * _OVERSHOOT * beyond[:, None] * slope, int(facet))
        value, slope = with_gradient(trim, y)
        lack = (-value).relu() / (slope.square().sum(1) + _FLAT**4)
        y = self._facets.slide(y + near * _OVERSHOOT * lack[:, None] * slope, int(facet))
        return y, fade * (1 - (beyond / reach) ** 2).relu() ** 3

    @cached_property
    def height(self) -> float:
        """About the greatest `rounded_distance`."""
        domain, stream = self._facets.domain, Stream(0, "cover")
        x = domain.interior_points(1024, stream)
        inwards = x.lerp(domain.middle, stream.uniform(len(x), 1))
        x = torch.cat([x, inwards[domain.inside(inwards)]])
        return float(values_of(self.rounded_distance, x).nan_to_num(0.0).max())

    def __call__(self, x: Tensor) -> Tensor:
        """Zero on the cover, positive elsewhere, and with a maximum near 1."""
        return self.rounded_distance(x) / self.height
