"""Quadrature on parts of the boundary."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple, cast

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.parts.chords import Chords
from deepobstacle.problem.parts.facets import Curves, Marks
from deepobstacle.problem.parts.facets.base import Measured
from deepobstacle.problem.parts.layout import SPLIT, Layout
from deepobstacle.problem.parts.sides import Surface
from deepobstacle.problem.streams import Stream

_HAIR = 1e-2  # of the domain's tolerance: how far inside the points lie
_POOL = 16384  # points from chords that a training draws from, and four times as many for d > 3
_CROWDING = 0.75  # of a curve's points towards its ends, where the solution may be singular
_FEW_FACETS = 4  # for d > 3, a part with more has one law of chords for them all
_BY_AREA = 0.5  # of the points; the others are shared equally among the parts


class _Urn(NamedTuple):
    """Its first entries are whole facets, and the others are single points."""

    points: Surface  # an entry's whole weight; a facet's point and normal mean nothing
    shares: Tensor
    totals: Tensor  # the sum of the shares up to each entry


class Quadrature:
    """Facets with a parametrisation are sampled through it, and the others by chords."""

    def __init__(self, layout: Layout, parts: Collection[int]):
        self._layout, self._facets = layout, layout.facets
        measured = hasattr(self._facets, "place")
        owned = torch.isin(layout.owners, torch.tensor(list(parts), dtype=torch.long))
        self._whole = (owned & measured).nonzero()[:, 0]
        self._log_areas = torch.zeros(0, dtype=torch.float64)
        if measured:
            self._log_areas = cast(Measured, self._facets).log_areas()[self._whole]
        owners, self._chords = layout.owners[self._whole].tolist(), []
        for part in parts:
            own = layout.marks.facet[layout.part_at(layout.marks) == part].unique()
            own = own[layout.owners[own] == SPLIT] if measured else own
            lumped = self._facets.domain.d > 3 and len(own) > _FEW_FACETS
            for kept in [own] if lumped else own[:, None]:
                self._chords.append(self._chords_on(part, kept))
                owners.append(part)
        sizes = torch.cat([self._log_areas, torch.tensor([c.log_area for c in self._chords])])
        sizes, owner = sizes.clamp_min(-1e6), torch.tensor(owners)
        # Within a part, too, a small facet gets more than its area would give it.
        even = torch.zeros_like(sizes)
        for part in owner.unique():
            even[owner == part] = (sizes[owner == part] / 2).softmax(0) / len(owner.unique())
        self._shares = even.lerp(sizes.softmax(0), _BY_AREA)

    def _chords_on(self, part: int, kept: Tensor) -> Chords:
        def allowed(marks: Marks) -> Tensor:
            return torch.isin(marks.facet, kept) & (self._layout.part_at(marks) == part)

        return Chords(self._facets, self._layout.cloud(part, kept), allowed)

    def _fill(self, size: int, stream: Stream) -> _Urn:
        """With about that many points, if chords give them all."""
        count, domain = len(self._whole), self._facets.domain
        blank = domain.anchor.expand(count, -1)
        entries, shares = [Surface(blank, blank, self._log_areas)], [self._shares[:count]]
        for chords, share in zip(self._chords, self._shares[count:], strict=True):
            marks, log_weight = chords.draw(max(32, int(share * size)), stream)
            entries.append(Surface(marks.x, self._facets.normal(marks), log_weight))
            shares.append(share * (log_weight / 2).softmax(0))
        joined = torch.cat(shares) / torch.cat(shares).sum()
        return _Urn(Surface(*map(torch.cat, zip(*entries, strict=True))), joined, joined.cumsum(0))

    @cached_property
    def _pool(self) -> _Urn:
        return self._fill(_POOL * (1 if self._facets.domain.d <= 3 else 4), Stream(0, "pool"))

    def draw(self, n: int, stream: Stream, fresh: bool = False) -> Surface:
        """Stratified, and in a random order."""
        urn = self._fill(2 * n, stream) if fresh and self._chords else self._pool
        quantiles = (stream.uniform(n).argsort() + stream.uniform(n)) / n
        x, normal, log_weight, shares, totals = (
            placed(table, quantiles) for table in (*urn.points, urn.shares, urn.totals)
        )
        entry = torch.searchsorted(totals, quantiles).clamp_max(len(totals) - 1)
        log_weight = log_weight[entry] - shares[entry].log() - math.log(max(n, 1))
        found = Surface(x[entry], normal[entry], log_weight)
        if count := len(self._whole):
            within = ((totals[entry] - quantiles) / shares[entry]).clamp(0, 1)
            facet = placed(self._whole, entry)[entry.clamp_max(count - 1)]
            own, rows = self._placed(facet, within, stream), entry < count
            found = Surface(
                torch.where(rows[:, None], own.x, found.x),
                torch.where(rows[:, None], own.normal, found.normal),
                log_weight + torch.where(rows, own.log_weight, 0),
            )
        return found._replace(x=found.x - _HAIR * self._facets.domain.tolerance * found.normal)

    def _placed(self, facet: Tensor, share: Tensor, stream: Stream) -> Surface:
        """With weights relative to those of uniform points."""
        crowding = _CROWDING * isinstance(self._facets, Curves)
        angle = 2 * math.pi * share
        share = share - crowding * angle.sin() / (2 * math.pi)
        x = cast(Measured, self._facets).place(facet, share, stream)
        return Surface(x, self._facets.normal(Marks(x, facet)), (1 - crowding * angle.cos()).log())
