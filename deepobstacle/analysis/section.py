"""A plane and a line through the contact set, for pictures and export."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.analysis.answer import Answer
from deepobstacle.problem.checks import scouting_points
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.streams import Stream


@dataclass
class Section:
    """The points origin + Σ (t_i − axes_i·origin)·axes_i, so t_i = x_j along an axis j."""

    domain: Domain
    origin: Tensor
    axes: Tensor  # orthonormal rows

    @property
    def labels(self) -> list[str]:
        return [
            f"x{int(axis.argmax()) + 1}"
            if axis.max() == 1
            else ("along the two main peaks", "across them")[i]
            for i, axis in enumerate(self.axes)
        ]

    def grid(self, n: int) -> tuple[list[Tensor], Tensor]:
        """The n coordinates along each axis, and all the points [n^axes, d], last axis fastest."""
        domain = self.domain
        middles = self.axes @ domain.center
        halves = (self.axes.abs() @ domain.half_widths).clamp_max(domain.reach(domain.center))
        ticks = [
            m + h * torch.linspace(-1, 1, n, dtype=torch.float64)
            for m, h in zip(middles, halves, strict=True)
        ]
        t = torch.stack(torch.meshgrid(*ticks, indexing="ij"), -1).reshape(-1, len(ticks))
        return ticks, self.origin - (self.axes @ self.origin) @ self.axes + t @ self.axes


def sections(answer: Answer) -> tuple[Section, Section]:
    """A plane (for d = 1, the line) and a line, through two peaks or one point of contact."""
    domain, peaks = answer.problem.domain, answer.survey.peaks
    origin = peaks[0].center if peaks else _point_of_contact(answer)
    axes = torch.eye(domain.d, dtype=torch.float64)
    through = axes[:2]
    if len(peaks) > 1 and domain.d > 1:
        along = torch.nn.functional.normalize(peaks[1].center - origin, dim=0, eps=1e-300)
        along = along * along[along.abs().argmax()].sign()
        if along.max() > 0.999:
            along = axes[along.argmax()]
        across = axes[along.abs().argmin()]
        through = torch.stack(
            [along, torch.nn.functional.normalize(across - (across @ along) * along, dim=0)]
        )
    plane = axes[:2] if domain.d == 2 else through
    return Section(domain, origin, plane), Section(domain, origin, through[:1])


def _point_of_contact(answer: Answer) -> Tensor:
    """The centre if the plane through it shows contact; otherwise a point in contact."""
    domain = answer.problem.domain
    central = Section(domain, domain.center, torch.eye(domain.d, dtype=torch.float64)[:1])
    if (answer.at(central.grid(101)[1])["contact"][1:-1] == 1).any():
        return domain.center
    x = scouting_points(domain, Stream(0, "section"))[-2048:]
    return x[(answer.at(x)["multiplier"].abs() * domain.surrogate(x)).nan_to_num(0.0).argmax()]
