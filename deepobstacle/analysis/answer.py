"""A trained ansatz as a function of the user's points, in float64 on the CPU."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from deepobstacle.analysis.touch import Mesh, own_pressure, separations
from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch, Fields
from deepobstacle.method.functionals.residuals import (
    best_multiplier,
    complementarity,
    gaps,
    imbalance,
    mismatch,
)
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.change import Change
from deepobstacle.problem.probes import Function, values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

if TYPE_CHECKING:
    from deepobstacle.method.grid.correction import Correction

CHUNK = 1024
_FAR = 1.0  # the separation from an obstacle that is absent, or out of reach


@dataclass
class Answer:
    problem: Problem
    exact: Function | None
    survey: Survey
    ansatz: Ansatz
    has_flux: bool  # whether the loss trained one
    constrained: bool  # whether u keeps to the obstacles by construction
    correction: "Correction | None" = None
    change: Change = Change()  # from the user's problem to this one

    @property
    def friedrichs(self) -> float:
        """C, in the ansatz's units. The ansatz of a stored run may have been scaled by another."""
        return self.problem.domain.friedrichs / self.ansatz.length

    @property
    def grid_role(self) -> str | None:
        """What a grid does to the network's u."""
        if self.correction is None or not self.correction.adopted:
            return None if self.correction is None else "bounds"
        return "corrects" if self.correction.on_network else "replaces"

    @torch.no_grad()
    def fields(self, batch: Batch, flux: bool = True) -> Fields:
        fields = self.ansatz.forward(batch, flux and self.has_flux, self.constrained)
        if self.correction is None:
            return fields
        other = self.correction.applied(self.ansatz, batch, fields)
        if self.correction.adopted:
            return other
        return replace(fields, flux=other.flux, divergence=other.divergence, rival=other)

    def load_parts(self, batch: Batch, stream: Stream | None = None) -> tuple[Tensor, Tensor]:
        """In a batch's units: the part of f that the flux need not balance, and its price."""
        if self.correction is None or self.correction.load is None:
            return torch.zeros_like(batch.force), torch.zeros_like(batch.force)
        lattice, x = self.correction.lattice, batch.x.T
        spared, priced = self.correction.load.split(self.problem, lattice, x, stream)
        length, unit = self.ansatz.length, self.ansatz.unit * batch.scale
        return spared * (length**2 / unit), priced * (length / unit)

    def touching(
        self, batch: Batch, room: dict[int, Tensor], force: Tensor, slope: Tensor
    ) -> dict[int, Tensor]:
        """Where u rests on each obstacle, given the gaps, the multiplier and ∇u."""
        apart = separations(self.problem, self.ansatz, batch, room, force, self._mesh(batch, slope))
        return {sign: separation <= 0 for sign, separation in apart.items()}

    def _mesh(self, batch: Batch, gradient: Tensor) -> Mesh | None:
        if self.correction is None or not self.correction.adopted:
            return None
        lattice = self.correction.lattice
        sides = torch.from_numpy(lattice.cell_boxes(lattice.cell_of(batch.x.T.numpy()))[1])
        return Mesh(sides.norm(dim=1) / self.ansatz.length, gradient.norm(dim=0))

    def at(self, x: Tensor) -> dict[str, Tensor]:
        """u, gradient, multiplier, contact, separation (see `separations`), residual and the
        obstacles; NaN outside the domain."""
        domain = self.problem.domain
        parts = []
        for rows in x.split(CHUNK):
            inside = rows.isfinite().all(1) & domain.contains(rows.nan_to_num(0.0, 0.0, 0.0))
            rows = torch.cat(
                [torch.where(inside[:, None], rows, domain.anchor), domain.anchor[None]]
            )
            part = {name: value[:-1] for name, value in self._in_closure(rows).items()}
            for value in part.values():
                value[~inside] = torch.nan
            parts.append(part)
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}

    def _in_closure(self, x: Tensor) -> dict[str, Tensor]:
        """Derivatives on the boundary, and values at a formula's removable gaps, are limits."""
        domain, values = self.problem.domain, self._evaluate(x)
        delicate = domain.distance(x) <= domain.tolerance
        delicate |= ~(values["u"] + values["multiplier"] + values["gradient"].sum(1)).isfinite()
        if delicate.any():
            for name, near in self._evaluate(self._nudged(x[delicate])).items():
                if name == "u" or name.endswith("obstacle"):
                    near = torch.where(
                        values[name][delicate].isfinite(), values[name][delicate], near
                    )
                values[name][delicate] = near
        return values

    def _nudged(self, x: Tensor) -> Tensor:
        domain = self.problem.domain
        inwards = torch.nn.functional.normalize(domain.anchor - x, eps=1e-300)[:, None]
        others = Stream(0, "nudge").directions(15, domain.d).expand(len(x), -1, -1)
        trials = x[:, None] + 30 * domain.tolerance * torch.cat([inwards, others], 1)
        flat = trials.flatten(0, 1)
        depth = torch.where(domain.inside(flat), domain.distance(flat), -1).view(len(x), -1)
        return trials[torch.arange(len(x)), depth.argmax(1)]

    def _evaluate(self, x: Tensor) -> dict[str, Tensor]:
        ansatz = self.ansatz
        batch = ansatz.prepare(x)
        fields = self.fields(batch)
        unit, room = ansatz.unit * batch.scale, gaps(batch, fields.u)
        if fields.divergence is None:
            laplacian = ansatz.laplacian(x, self.constrained)[1].detach()
            needed = imbalance(batch, replace(fields, divergence=laplacian))
        else:
            needed = imbalance(batch, fields) + self.load_parts(batch)[0]
        force = needed if fields.multiplier is None else fields.multiplier
        apart = separations(
            self.problem, ansatz, batch, room, force, self._mesh(batch, fields.gradient)
        )
        values = {"gradient": (fields.gradient * unit / ansatz.length).T}
        u, multiplier = fields.u * unit, torch.zeros_like(unit)
        separation = torch.full_like(unit, _FAR)
        for sign, obstacle in self.problem.obstacles.items():
            height = values["obstacle" if sign > 0 else "upper_obstacle"] = values_of(obstacle, x)
            pressure = (sign * force).relu()
            touching = apart[sign] <= 0
            if fields.multiplier is None and touching.any():
                # The obstacle's own curvature gives λ without the flux's ripples, except at a
                # kink, where only the flux sees the load.
                own = own_pressure(self.problem, sign, x[touching])
                own = own * ansatz.length**2 / unit[touching]
                multiplier[touching] += sign * torch.where(own > 0, own, pressure[touching])
            separation = separation.minimum(apart[sign])
            if self.constrained:  # the change of units must not round u through the obstacle
                u = torch.where(sign * (u - height) < 0, height, u)
        if fields.multiplier is not None:
            multiplier = fields.multiplier
        best = best_multiplier(needed, room, batch.poincare**-2)
        residual = (batch.poincare * (best - needed)).square() + 2 * complementarity(
            best, room
        ).relu()
        if fields.flux is not None:
            residual = residual + mismatch(batch, fields)
        return values | {
            "u": u,
            "multiplier": multiplier * unit / ansatz.length**2,
            "contact": (separation <= 0).to(u.dtype),
            "separation": separation,
            "residual": residual.sqrt() * unit / ansatz.length,
        }
