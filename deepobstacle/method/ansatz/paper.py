"""The ansatz of arXiv:2508.19412: u = g + dist·a(v), φ = ψ, λ = a(η), with three networks."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch, Fields
from deepobstacle.method.networks import activations
from deepobstacle.method.networks.network import Network
from deepobstacle.method.settings import ArchitectureSettings
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream


@dataclass
class Geometry:
    point: Tensor  # [d, N]
    distance: Tensor  # to the boundary
    normal: Tensor  # the gradient of that distance, [d, N]


class PaperAnsatz(Ansatz):
    def __init__(self, problem: Problem, settings: ArchitectureSettings, stream: Stream):
        super().__init__(problem, length=1.0, unit=1.0)
        d, widths = problem.domain.d, [settings.width] * (settings.depth or 3)
        smooth = [activations.by_name(settings.activation, settings.softplus_beta)] * len(widths)
        self.v = Network([d, *widths, 1], smooth, stream)
        self.psi = Network([d, *widths, d], smooth, stream)
        widths = settings.multiplier_widths or widths
        rough: list[activations.Activation] = [activations.relu] * len(widths)
        if settings.step_layer is not None:
            if not 1 <= settings.step_layer <= len(widths):
                raise InputError(f"architecture.step_layer must be from 1 to {len(widths)}.")
            rough[settings.step_layer - 1] = activations.step(settings.step_width)
        self.eta = Network([d, *widths, 1], rough, stream)
        self._squares = settings.positive_map == "square"

    def _positive(self, t: Tensor) -> tuple[Tensor, Tensor]:
        """a(t) and a′(t)."""
        return (t.square(), 2 * t) if self._squares else activations.relu(t)

    def _geometry(self, x: Tensor) -> tuple[Tensor, Geometry]:
        distance, normal = with_gradient(self.problem.domain.distance, x)
        return torch.ones_like(distance), Geometry(x.T, distance.relu(), normal.T)

    def forward(self, batch: Batch, flux: bool = True, constrained: bool = True) -> Fields:
        geometry: Geometry = batch.geometry
        x, distance = geometry.point, geometry.distance
        v = self.v(x)
        v_gradient = v.pull(v.weights[-1].T[..., None])[:, 0]
        if constrained:
            base, (lift, slope) = batch.obstacles[1], self._positive(v.outputs[0])
        else:
            base, lift, slope = batch.boundary, v.outputs[0], torch.ones_like(distance)
        fields = Fields(
            u=base.value + distance * lift,
            gradient=base.gradient + geometry.normal * lift + distance * slope * v_gradient,
        )
        if flux:
            psi = self.psi(x)
            fields.flux = psi.outputs
            fields.divergence = psi.trace(psi.weights[-1], psi.weights[0])
            fields.multiplier = self._positive(self.eta(x).outputs[0])[0]
        return fields
