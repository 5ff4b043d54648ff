"""What a grid adds to a network's fields. Stored runs depend on these formulas.

    ũ = clip(u + δ·s, g, h)        φ̃ = φ + q

with a quadratic spline s and a spline field q. So ũ meets the constraints and φ̃ is in H(div),
whatever the coefficients are. Before it is clipped, w = u + δ·s is raised by κ·(g − K·ρ − w)₊ for
the obstacle g of each part of the boundary, with κ and ρ as in the ansatz.
Without the network, the boundary data stands for u, and zero for φ.
"""

from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.interpolate import NdBSpline
from torch import Tensor

from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch, Dual, Fields
from deepobstacle.method.ansatz.thin import Thin, thin_at
from deepobstacle.method.grid.lattice import Array, Lattice
from deepobstacle.method.grid.load import AveragedLoad
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import values_of, with_gradient


@dataclass
class Correction:
    lattice: Lattice
    shift: Array  # the coefficients of s
    fluxes: list[Array]  # those of q, on the edges along each axis
    on_network: bool
    load: AveragedLoad | None = None  # what q balances, if not f itself
    adopted: bool = False  # whether ũ is the answer, or serves only to bound the error of u
    steepness: list[float] = field(default_factory=list)  # K, for each part with an obstacle
    needs: list[Array] | None = None  # what grades a finer lattice, if not `roughness`; not stored

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.shift, *self.fluxes))

    @cached_property
    def spline(self) -> NdBSpline:
        return self.lattice.smooth(self.shift)

    @cached_property
    def _components(self) -> list[NdBSpline]:
        return [self.lattice.component(i, flux) for i, flux in enumerate(self.fluxes)]

    def added(self, domain: Domain, x: Tensor) -> Tensor:
        """δ·s."""
        return values_of(domain.surrogate, x) * torch.from_numpy(self.spline(x.numpy()))

    def applied(self, ansatz: Ansatz, batch: Batch, fields: Fields) -> Fields:
        points, unit, length = batch.x.T.contiguous(), ansatz.unit * batch.scale, ansatz.length
        x, axes = points.numpy(), np.eye(self.lattice.d, dtype=int)

        def scaled(values: list[Array], derivatives: int) -> Tensor:
            return torch.from_numpy(np.stack(values)) * (length**derivatives / unit)

        surrogate, slope = with_gradient(ansatz.problem.domain.surrogate, points)
        surrogate, (shift,) = surrogate.relu(), scaled([self.spline(x)], 0)
        base = Dual(fields.u, fields.gradient) if self.on_network else batch.boundary
        u, gradient = base.value + surrogate * shift, base.gradient + length * slope.T * shift
        gradient = gradient + surrogate * scaled([self.spline(x, nu=axis) for axis in axes], 1)
        sides, delta = ansatz.problem.sides, Dual(surrogate, length * slope.T)
        for part, steepness in zip(sides.obstacles if sides else [], self.steepness, strict=True):
            thin = thin_at(part, points, self.lattice.d, delta, length, unit)
            u, gradient = _raised(Dual(u, gradient), thin, steepness / unit)
        for sign, obstacle in batch.obstacles.items():
            crossed = sign * (u - obstacle.value) < 0
            u = torch.where(crossed, obstacle.value, u)
            gradient = torch.where(crossed, obstacle.gradient, gradient)
        if fields.flux is None or fields.divergence is None:
            return Fields(u, gradient)
        flux = scaled([part(x) for part in self._components], 1)
        parts = zip(self._components, axes, strict=True)
        divergence = scaled([part(x, nu=axis) for part, axis in parts], 2).sum(0)
        if self.on_network:
            flux, divergence = flux + fields.flux, divergence + fields.divergence
        return Fields(u, gradient, flux, divergence)

    def roughness(self) -> list[Array]:
        """For each axis and node: the squared change of q along it, times the cell's volume."""
        lattice = self.lattice
        return [lattice.changes(i, q) ** 2 * lattice.volumes for i, q in enumerate(self.fluxes)]

    def state(self) -> dict[str, Any]:
        load = self.load
        return {
            "axes": [torch.from_numpy(axis) for axis in self.lattice.axes],
            "shift": torch.from_numpy(self.shift),
            "fluxes": [torch.from_numpy(flux) for flux in self.fluxes],
            "on_network": self.on_network,
            "load": [torch.from_numpy(a) for a in astuple(load) if a is not None] if load else [],
            "steepness": self.steepness,
            "adopted": self.adopted,
        }

    @staticmethod
    def restore(state: dict[str, Any]) -> "Correction":
        axes, fluxes, load = ([t.numpy() for t in state[key]] for key in ("axes", "fluxes", "load"))
        return Correction(
            Lattice(axes),
            state["shift"].numpy(),
            fluxes,
            bool(state["on_network"]),
            AveragedLoad(*load) if load else None,
            bool(state["adopted"]),
            state.get("steepness", []),
        )


def _raised(w: Dual, thin: Thin, steepness: Tensor) -> Dual:
    lack = (thin.height.value - steepness * thin.nearness.value - w.value).relu()
    slope = (thin.height.gradient - steepness * thin.nearness.gradient - w.gradient) * (lack > 0)
    gradient = w.gradient + thin.reach.value * slope + lack * thin.reach.gradient
    return Dual(w.value + thin.reach.value * lack, gradient)
