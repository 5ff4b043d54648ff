"""An answer in the user's own coordinates and units."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.analysis.answer import Answer
from deepobstacle.problem.domains import Cylinder
from deepobstacle.problem.probes import Function
from deepobstacle.problem.problem import Problem


@dataclass
class View:
    answer: Answer
    problem: Problem  # as it was stated
    exact: Function | None

    def at(self, x: Tensor) -> dict[str, Tensor]:
        """As `Answer.at`. In time, the points have it as their last column, and `untimely` is 1
        where that is outside the duration."""
        change = self.answer.change
        values = self.answer.at(change.working(x))
        values["multiplier"] = values["multiplier"] * change.divisor
        if isinstance(self.problem.domain, Cylinder):
            values["untimely"] = (~self.problem.domain.lasts(x[:, -1])).to(x.dtype)
        values["gradient"] = change.gradient(values["gradient"])
        return values

    @property
    def focus(self) -> Tensor:
        """Points of space [n, d] around which the solution is concentrated, the highest first."""
        survey, d = self.answer.survey, self.problem.space.d
        peaks = survey.peaks if survey.timing is None else survey.timing.peaks
        centers = torch.stack([p.center for p in peaks]) if peaks else torch.zeros(0, d).double()
        linear = self.answer.change.linear
        return centers if linear is None else linear.stated(centers)
