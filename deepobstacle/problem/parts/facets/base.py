"""The smooth pieces of a domain's boundary: its faces, edges, arcs or level sets."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor

from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.corner import Corner
from deepobstacle.problem.probes import Function
from deepobstacle.problem.streams import Stream

SCOUTS = 4096  # points on all facets together, unless they are many
TINY = 1e-60  # of the domain's length: stands for a distance of zero, whose inverse must be finite


@dataclass
class Marks:
    """Boundary points [n, d], each with the index of its facet."""

    x: Tensor
    facet: Tensor

    def __getitem__(self, rows: Tensor | slice) -> "Marks":
        return Marks(self.x[rows], self.facet[rows])

    def __len__(self) -> int:
        return len(self.x)

    @staticmethod
    def join(*parts: "Marks") -> "Marks":
        return Marks(torch.cat([p.x for p in parts]), torch.cat([p.facet for p in parts]))


class Measured(Protocol):
    """Facets that know their areas, and can place points evenly."""

    def log_areas(self) -> Tensor: ...

    def place(self, facet: Tensor, share: Tensor, stream: Stream) -> Tensor:
        """Uniform points if `share` [n] is uniform in [0, 1]; it serves as one coordinate."""


class Facets(ABC):
    """`facet` is an index for each point. `kept` [K] picks facets, and is kept by the caller."""

    rounding = 0.0  # how far from its facet a projected point may lie

    def __init__(self, domain: Domain, count: int):
        self.domain, self.count = domain, count
        self.all = torch.arange(count)

    @abstractmethod
    def gaps(self, x: Tensor, kept: Tensor) -> Tensor:
        """[N, K]: about the distances to the facets; zero on them and nowhere else inside."""

    @abstractmethod
    def project(self, x: Tensor, facet: Tensor) -> Tensor:
        """A point of the facet near each point, if `holds` agrees."""

    @abstractmethod
    def normal(self, marks: Marks) -> Tensor:
        """Outward, and of length 1."""

    @abstractmethod
    def scout(self, stream: Stream) -> Marks:
        """Points spread over each facet."""

    def slide(self, x: Tensor, facet: int) -> Tensor:
        """Like `project` for points next to one facet, but it can be differentiated."""
        return self.project(x, torch.full_like(x[:, 0], facet, dtype=torch.long))

    def foot(self, x: Tensor, facet: int) -> tuple[Tensor, Tensor]:
        """A point of the facet, and a weight that is 1 on it and 0 wherever the point jumps."""
        return self.slide(x, facet), torch.ones_like(x[:, 0])

    def blend(self, x: Tensor, kept: Tensor) -> tuple[Tensor, Tensor]:
        """As a domain's, from these facets alone."""
        return self.mean_of([self.foot(x, facet) for facet in kept.tolist()], self.gaps(x, kept))

    def mean_of(self, feet: list[tuple[Tensor, Tensor]], gaps: Tensor) -> tuple[Tensor, Tensor]:
        """A blend by inverse squared gaps [N, K]."""
        points, fades = (torch.stack(part, 1) for part in zip(*feet, strict=True))
        return points, self._shares(self._inverse(gaps)) * fades

    def holds(self, marks: Marks) -> Tensor:
        return torch.ones_like(marks.facet, dtype=torch.bool)

    def locate(self, x: Tensor) -> Tensor:
        """The facet of each boundary point."""
        return self.gaps(x, self.all).argmin(1)

    def creases(self, marks: Marks) -> tuple[Marks, Marks]:
        """Pairs of all but equal points on two facets, searched from the marks."""
        return marks[:0], marks[:0]

    def closeness(self, kept: Tensor) -> Function:
        """About 1/distance to these facets together, and smooth away from them."""
        return lambda x: self._inverse(self.gaps(x, kept)).sum(1)

    def corners(self, kept: Tensor) -> list[Corner]:
        """The singular points in the plane if these facets have values, and the others fluxes."""
        return []

    def state(self) -> dict[str, Any]:
        """What a search has found."""
        return {}

    def restored(self, domain: Domain, state: Mapping[str, Any]) -> "Facets":
        return self

    def _inverse(self, gaps: Tensor) -> Tensor:
        return 1 / gaps.clamp_min(TINY * self.domain.length)

    def _shares(self, closeness: Tensor) -> Tensor:
        weights = (closeness * self.domain.length).square()
        return weights / weights.sum(1, keepdim=True)


def roots(trim: Tensor, gap: Tensor) -> tuple[Tensor, Tensor]:
    """Re and Im of √(−trim + i·gap), for gap ≥ 0. The first vanishes where gap = 0 ≤ trim."""
    large = (((trim**2 + gap**2 + 1e-200).sqrt() + trim.abs()) / 2).sqrt()
    small = gap / (2 * large)
    return torch.where(trim > 0, small, large), torch.where(trim > 0, large, small)


def trimmed(gap: Tensor, trim: Tensor, length: float) -> Tensor:
    """A gap to the piece of a facet on which trim is positive, with a root at that piece's rim."""
    trim = trim / length
    return length * roots(trim / (1 + trim**2).sqrt(), gap.relu() / length)[0]
