"""Which part of the boundary applies where: a facet is all one part's, or split among several."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.parts import search
from deepobstacle.problem.parts.conditions import Condition, margin, pruned
from deepobstacle.problem.parts.facets import Facets, Marks
from deepobstacle.problem.parts.gauge import Gauge

SPLIT = -1
_CLOUD = 512  # points that stand for a part of a split facet


@dataclass
class Split:
    """Facets that are divided alike."""

    facets: Tensor
    conditions: dict[int, Condition]  # by the part; they exclude each other


@dataclass
class Layout:
    facets: Facets
    owners: Tensor  # [F]: each facet's part, or SPLIT
    gauge: Gauge
    splits: list[Split]
    marks: Marks  # on every part, however small, and on every facet that is boundary

    def part_at(self, marks: Marks) -> Tensor:
        parts = placed(self.owners, marks.facet)[marks.facet]
        table = self.gauge.table(marks) if self.splits else marks.x
        for split in self.splits:
            own = (marks.facet[:, None] == placed(split.facets, marks.facet)).any(1)
            best = torch.full_like(marks.x[:, 0], -torch.inf)
            for part, condition in split.conditions.items():
                value = margin(condition, table)
                parts, best = torch.where(own & (value >= best), part, parts), best.maximum(value)
        return parts

    def located(self, x: Tensor) -> Marks:
        """Boundary points, which may have a time as a further column."""
        x = x[:, : self.facets.domain.d]
        return Marks(x, self.facets.locate(x))

    def is_in(self, parts: Collection[int], marks: Marks) -> Tensor:
        return torch.isin(self.part_at(marks), torch.tensor(list(parts), dtype=torch.long))

    @cached_property
    def present(self) -> Tensor:
        """[F]: whether a facet is boundary at all."""
        return self.marks.facet.bincount(minlength=self.facets.count) > 0

    @cached_property
    def rims(self) -> tuple[Marks, Marks]:
        """Pairs of all but equal points, in two parts of one facet."""
        marks = self.marks[self.owners[self.marks.facet] == SPLIT]
        return search.rims(self.facets, marks, self.part_at)

    @cached_property
    def meetings(self) -> tuple[Marks, Marks]:
        """Pairs of all but equal points, wherever two parts or two facets meet."""
        before, after = zip(self.rims, self.facets.creases(self.marks), strict=True)
        return Marks.join(*before, *after), Marks.join(*after, *before)

    def cloud(self, part: int, facets: Tensor) -> Marks:
        """Points spread over what the part has of these facets."""
        marks = self.marks[torch.isin(self.marks.facet, facets)]
        marks = marks[self.part_at(marks) == part]
        if not len(marks):
            return marks
        return search.spread(self.facets, marks, lambda m: self.part_at(m) == part, _CLOUD)

    def with_state(self, domain: Domain, state: Mapping[str, Any]) -> "Layout":
        facets = self.facets.restored(domain, state["facets"])
        return replace(self, facets=facets, gauge=self.gauge.restored(state["gauge"]))

    def state(self) -> dict[str, Any]:
        return {"facets": self.facets.state(), "gauge": self.gauge.state() if self.splits else {}}


def simplest(condition: Condition, table: Tensor, holds: Tensor) -> Condition:
    """Without the comparisons that decide nothing at points with these margins."""
    return pruned(condition, lambda other: bool(((margin(other, table) > 0) == holds).all()))
