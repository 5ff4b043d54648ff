"""A plane and a line through the contact set, for pictures and export."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from deepobstacle.analysis.view import View
from deepobstacle.problem.checks import scouting_points
from deepobstacle.problem.domains import Cylinder, Domain
from deepobstacle.problem.streams import Stream

# A domain that spans less than this share of its box is framed by itself, with room for tips
# that random points miss.
_SMALL, _ROOM = 0.3, 1.5
_ENOUGH, _RIVALS = 0.1, 16  # a share of a line; other lines to try
_NEAR_PLANE = 0.03  # of the domain's length


@dataclass
class Section:
    """The points origin + Σ (s_i − axes_i·origin)·axes_i, so s_i = x_j along an axis j."""

    domain: Domain
    origin: Tensor
    axes: Tensor  # orthonormal rows

    @staticmethod
    def along_axes(domain: Domain, count: int) -> "Section":
        """Through the centre, along so many of the first axes."""
        return Section(domain, domain.center, torch.eye(domain.d, dtype=torch.float64)[:count])

    @property
    def labels(self) -> list[str]:
        names = [f"x{i + 1}" for i in range(self.domain.d)]
        names[-1] = "t" if isinstance(self.domain, Cylinder) else names[-1]
        slanted = (
            ("along the two main peaks", "across them") if self.domain.d > 2 else ("distance",)
        )
        return [
            names[axis.argmax()] if axis.max() == 1 else slanted[i]
            for i, axis in enumerate(self.axes)
        ]

    def at_time(self, time: float) -> "Section":
        return replace(self, origin=torch.cat([self.origin[:-1], self.origin.new_tensor([time])]))

    def ticks(self, n: int) -> list[Tensor]:
        """n coordinates along each axis, which span the domain."""
        steps = torch.linspace(-1, 1, n, dtype=torch.float64)
        return [middle + half * steps for middle, half in zip(*self._frame, strict=True)]

    @cached_property
    def _frame(self) -> tuple[Tensor, Tensor]:
        """The middle and the half-width along each axis."""
        domain = self.domain
        middles = self.axes @ domain.center
        halves = (self.axes.abs() @ domain.half_widths).clamp_max(domain.reach(domain.center))
        if not domain.sparse:
            return middles, halves
        low, high = (domain.interior_points(2048, Stream(0, "frame")) @ self.axes.T).aminmax(dim=0)
        own = _ROOM * (high - low) / 2
        small = own < _SMALL * halves
        return torch.where(small, (low + high) / 2, middles), torch.where(small, own, halves)

    def points(self, coordinates: Tensor) -> Tensor:
        return self.origin - (self.axes @ self.origin) @ self.axes + coordinates @ self.axes

    def grid(self, n: int) -> tuple[list[Tensor], Tensor]:
        """The ticks, and all the points [n^axes, d], last axis fastest."""
        ticks = self.ticks(n)
        nodes = torch.stack(torch.meshgrid(*ticks, indexing="ij"), -1)
        return ticks, self.points(nodes.reshape(-1, len(ticks)))


def sections(view: View) -> tuple[Section, Section]:
    """A plane (for d = 1, the line) and a line in space, through two peaks or one point of
    contact."""
    domain, d, peaks = view.problem.domain, view.problem.space.d, view.focus
    if d > 2 and not view.problem.obstacles and (plane := _across_part(view)):
        return plane, replace(plane, axes=plane.axes[:1])
    origin = torch.cat([peaks[0], domain.center[d:]]) if len(peaks) else _point_of_contact(view)
    axes = torch.eye(domain.d, dtype=torch.float64)[:d]
    through = axes[:2]
    if len(peaks) > 1 and d > 1 and (apart := peaks[1] - peaks[0]).any():
        along = torch.nn.functional.normalize(apart, dim=0, eps=1e-300)
        across = axes[along.abs().argmin()]
        along = along @ axes * along[along.abs().argmax()].sign()
        if along.max() > 0.999:
            along = axes[along.argmax()]
        through = torch.stack(
            [along, torch.nn.functional.normalize(across - (across @ along) * along, dim=0)]
        )
    return Section(domain, origin, axes if d == 2 else through), Section(
        domain, origin, through[:1]
    )


def _point_of_contact(view: View) -> Tensor:
    """The centre, unless the line through another point shows far more of both contact and its
    absence."""
    domain, line = view.problem.domain, Section.along_axes(view.problem.domain, 1)

    def shows(origin: Tensor) -> float:
        contact = view.at(replace(line, origin=origin).grid(101)[1])["contact"][1:-1]
        return min(int((contact == 1).sum()), int((contact == 0).sum())) / 100

    if (central := shows(domain.center)) >= _ENOUGH:
        return domain.center
    x = scouting_points(domain, Stream(0, "section"))[-2048:]
    force = (view.at(x)["multiplier"].abs() * domain.surrogate(x)).nan_to_num(0.0)
    if not force.any():
        return domain.center if domain.inside(domain.center[None]) else x[0]
    rivals = torch.cat(
        [x[force.argmax()][None], domain.interior_points(_RIVALS, Stream(0, "line"))]
    )
    shares = torch.tensor([shows(rival) for rival in rivals])
    return domain.center if central > shares.max() / 2 else rivals[shares.argmax()]


def _across_part(view: View) -> Section | None:
    """A plane that crosses a part with an obstacle where that presses hardest; the parallel one
    through the centre if it does as well."""
    if view.parts is None or not view.parts.has_obstacle:
        return None
    domain, d = view.problem.domain, view.problem.space.d
    x, normal, _ = view.parts.draw(1024, Stream(0, "section"))
    x = torch.cat([x, domain.center[d:].expand(len(x), -1)], 1)
    values = view.at(x)
    best = torch.where(values["obstacle"].isfinite(), values["multiplier"], -1).argmax()
    across = int(normal[best].abs().argmax())
    axes = torch.eye(domain.d, dtype=torch.float64)[sorted([across, int(across == 0)])]
    central, own = Section(domain, domain.center, axes), Section(domain, x[best], axes)
    beside = (x - central.points(x @ axes.T)).norm(dim=1) < _NEAR_PLANE * domain.length
    return central if (beside & (values["on_part_obstacle"] == 1)).any() else own
