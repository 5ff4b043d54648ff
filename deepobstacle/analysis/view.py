"""An answer in the user's own coordinates and units."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.touch import rests_on_part
from deepobstacle.problem.coefficient import times
from deepobstacle.problem.domains import Cylinder
from deepobstacle.problem.parts.fluxes import FluxParts
from deepobstacle.problem.probes import Function, values_of
from deepobstacle.problem.problem import Problem

_ON_BOUNDARY = 100  # tolerances: a point on a curved part may have been written with six digits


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
        if self.parts is not None and self.parts.has_obstacle:
            self._add_part_obstacles(self.parts, x, values)
        return values

    @property
    def parts(self) -> FluxParts | None:
        return self.problem.sides if isinstance(self.problem.sides, FluxParts) else None

    def on_boundary(self, x: Tensor) -> Tensor:
        """For points in the domain, or on its boundary."""
        whole = self.problem.whole
        return whole.distance(x[:, : whole.d]) <= _ON_BOUNDARY * whole.tolerance

    def _add_part_obstacles(self, parts: FluxParts, x: Tensor, values: dict[str, Tensor]) -> None:
        """To the obstacle, the contact and the multiplier. `on_part_obstacle` is that contact."""
        nothing = 0 * values["contact"]  # NaN outside the domain
        values["on_part_obstacle"] = nothing
        obstacle = values.setdefault("obstacle", nothing - torch.inf)
        rows = nothing.isfinite().nonzero()[:, 0]
        rows = rows[self.on_boundary(x[rows])]
        if not len(rows):
            return
        x, u, flux = x[rows], values["u"][rows], values["gradient"][rows]
        if (diffusion := self.problem.operator.diffusion) is not None:
            flux = times(values_of(diffusion, x), flux)
        normal = parts.normal(x)
        side = parts.conditions(x, normal)
        force = ((normal * flux).sum(1) + side.transfer * u - side.flux).relu()
        ansatz = self.answer.ansatz
        steepness = force * ansatz.length / values_of(self.problem.operator.conductivity, x)
        rests = rests_on_part((u - side.obstacle) / ansatz.unit, steepness / ansatz.unit)
        obstacle[rows] = obstacle[rows].maximum(side.obstacle)
        # Rounding, or a point's distance from the part, must not leave u under the obstacle.
        values["u"][rows] = u.maximum(side.obstacle)
        values["multiplier"][rows[rests]] = force[rests]
        values["contact"][rows[rests]] = values["on_part_obstacle"][rows[rests]] = 1.0

    @property
    def focus(self) -> Tensor:
        """Points of space [n, d] around which the solution is concentrated, the highest first."""
        survey, d = self.answer.survey, self.problem.space.d
        peaks = survey.peaks if survey.timing is None else survey.timing.peaks
        centers = torch.stack([p.center for p in peaks]) if peaks else torch.zeros(0, d).double()
        linear = self.answer.change.linear
        return centers if linear is None else linear.stated(centers)
