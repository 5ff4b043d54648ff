"""Facets in the plane that have a parameter, and so can be cut where a part ends."""

import math
from abc import abstractmethod
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from deepobstacle.problem.domains.corner import Corner
from deepobstacle.problem.parts.facets.base import SCOUTS, Facets, Marks
from deepobstacle.problem.streams import Stream

_END = 1e-5  # of a curve: a piece at its end that is shorter than this is not looked for
_MARGIN = 1e-4  # of a curve: projections keep this far from the singular points at its ends


@dataclass(frozen=True)
class Junction(Corner):
    """A corner of any angle, with whether its edges have values: first the one at θ = 0."""

    first: bool = True
    second: bool = False

    @staticmethod
    def of(corner: Corner, first: bool, second: bool) -> "Junction":
        own = {field.name: getattr(corner, field.name) for field in fields(Corner)}
        return Junction(**own, first=first, second=second)

    @property
    def powers(self) -> tuple[float, float]:
        """The two least with which harmonic functions grow here."""
        step = math.pi / self.angle
        return (step, 2 * step) if self.first == self.second else (step / 2, 3 * step / 2)

    @property
    def power(self) -> float:
        """In a sharp corner, δ must still vanish no faster than the distance does."""
        return min(self.powers[0], 1.0)

    def phase_of(self, power: float, turn: Tensor) -> Tensor:
        """At angles from the bisector. Its cosine meets the condition of an edge, with values if
        there is one."""
        if self.second and not self.first:
            return power * (turn - self.angle / 2) + math.pi / 2
        return power * (turn + self.angle / 2) - self.first * math.pi / 2

    def wave(self, power: float, turn: Tensor) -> Tensor:
        return self.phase_of(power, turn).cos()

    def _profile(self, turn: Tensor) -> Tensor:
        return self.wave(self.power, turn)


def with_kinds(corner: Corner, first: bool, second: bool) -> Corner:
    return corner if first and second else Junction.of(corner, first, second)


class Curves(Facets):
    """Each runs with the domain on its left, at a constant speed, for a parameter from 0 to 1."""

    @abstractmethod
    def at(self, facet: Tensor, t: Tensor) -> Tensor:
        """The points [..., 2] with these parameters."""

    @abstractmethod
    def parameter(self, x: Tensor, facet: Tensor) -> Tensor:
        """Of the nearest point if it is from 0 to 1, and else beyond the nearer end."""

    @abstractmethod
    def cut(self, facet: Tensor, start: Tensor, stop: Tensor) -> Facets:
        """Facets made of these pieces, in the same order."""

    def project(self, x: Tensor, facet: Tensor) -> Tensor:
        return self.at(facet, self.parameter(x, facet).clamp(_MARGIN, 1 - _MARGIN))

    def place(self, facet: Tensor, share: Tensor, stream: Stream) -> Tensor:
        return self.at(facet, share)

    def scout(self, stream: Stream) -> Marks:
        count = max(SCOUTS // self.count, 32)
        t = (torch.arange(count) + stream.uniform(self.count, count)) / count
        t[:, 0], t[:, -1] = _END, 1 - _END
        facet = self.all.repeat_interleave(count)
        return Marks(self.at(facet, t.flatten().clamp(_END, 1 - _END)), facet)

    def ends(self, inset: float = 0.0) -> tuple[Tensor, Tensor]:
        t = torch.full((self.count,), inset, dtype=torch.float64)
        return self.at(self.all, t), self.at(self.all, 1 - t)

    def earlier(self) -> Tensor:
        """For each facet, the one that ends where it starts."""
        starts, ends = self.ends()
        return (starts[:, None] - ends).norm(dim=2).argmin(1)

    def creases(self, marks: Marks) -> tuple[Marks, Marks]:
        (starts, ends), earlier = self.ends(1e-14), self.earlier()
        return Marks(ends[earlier], earlier), Marks(starts, self.all)
