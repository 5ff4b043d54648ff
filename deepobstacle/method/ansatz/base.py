"""An ansatz turns networks into fields that meet the constraints for any weights."""

import math
from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from deepobstacle.method.ansatz.batch import Batch, Dual, Fields, map_tensors
from deepobstacle.method.ansatz.coefficients import coefficients_at, side_at
from deepobstacle.method.sampling.sampler import Points
from deepobstacle.method.survey.coercivity import Coercivity
from deepobstacle.problem.constants import placed
from deepobstacle.problem.probes import Function, values_of, with_gradient
from deepobstacle.problem.problem import Problem


class Ansatz(nn.Module, ABC):
    """`problem` has its boundary data extended inwards. `length` and `unit` scale x and u."""

    def __init__(
        self, problem: Problem, length: float, unit: float, coercivity: Coercivity | None = None
    ):
        super().__init__()
        self.problem, self.length, self.unit = problem, length, unit
        self.coercivity = coercivity
        self.friedrichs = problem.domain.friedrichs / length

    @property
    def dtype(self) -> torch.dtype:
        return next(self.parameters()).dtype

    @property
    def typical_energy(self) -> float:
        """The rough size of ‖∇u‖² in the ansatz's units."""
        domain = self.problem.domain
        return math.exp(domain.log_volume - domain.d * math.log(self.length)) / self.friedrichs**2

    @abstractmethod
    def _geometry(self, x: Tensor) -> tuple[Tensor, Any]:
        """The batch's `scale` and `geometry` at points [N, d]."""

    @abstractmethod
    def forward(self, batch: Batch, flux: bool = True, constrained: bool = True) -> Fields:
        """Without `constrained`, u meets the boundary data but ignores the obstacles."""

    def batch(self, points: Points) -> Batch:
        return self.prepare(points.x, points.log_weight, points.normal)

    def prepare(
        self, x: Tensor, log_weight: Tensor | None = None, normal: Tensor | None = None
    ) -> Batch:
        """Points [N, d] and the logarithms of their quadrature weights, in the problem's units.
        Those on a flux part have an outward `normal`, and the others zero."""
        scale, geometry = self._geometry(x)
        unit, dtype = self.unit * scale, self.dtype
        # An obstacle that is this far from u is out of play, and must not overflow when squared.
        most = torch.finfo(dtype).max ** (1 / 3)

        def cast(value: Tensor) -> Tensor:
            return value.clamp(-most, most).to(dtype, memory_format=torch.contiguous_format)

        def dual(function: Function) -> Dual:
            value, gradient = with_gradient(function, x)
            return Dual(cast(value / unit), cast(gradient.T * (self.length / unit)))

        poincare = self._poincare(x)
        if log_weight is None:
            log_weight = torch.zeros_like(scale)
        problem, side = self.problem, None
        if normal is not None and problem.sides is not None and self.coercivity is not None:
            side = side_at(problem.sides, x, normal, self.coercivity.side_weight, self.length, unit)
            log_weight = log_weight + side.on * math.log(self.length)
        return Batch(
            x=x.T,
            scale=scale,
            weight=(log_weight - x.shape[1] * math.log(self.length) + 2 * scale.log()).exp(),
            force=cast(values_of(self.problem.force, x) * (self.length**2 / unit)),
            boundary=dual(self.problem.boundary),
            obstacles={sign: dual(g) for sign, g in self.problem.obstacles.items()},
            poincare=poincare.to(dtype),
            local_length=self._local_length(x, poincare).to(dtype),
            geometry=map_tensors(lambda value: value.to(dtype).contiguous(), geometry),
            operator=map_tensors(cast, coefficients_at(problem.operator, x, self.length)),
            side=map_tensors(cast, side),
        )

    def _local_length(self, x: Tensor, poincare: Tensor) -> Tensor:
        """The length over which a fault in the equation does its harm."""
        return poincare

    def _poincare(self, x: Tensor) -> Tensor:
        """In a wedge of angle ω, ‖v/r‖ ≤ (ω/π)‖∇v‖. The discs used here do not overlap."""
        constant = torch.full_like(x[:, 0], self.friedrichs)
        if self.coercivity is not None:
            constant = self.coercivity.weight(self.problem, x).rsqrt() / self.length
        for corner in self.problem.space.corners:
            r = (x[:, :2] - placed(corner.point, x)).norm(dim=1)
            wedge = (corner.angle / math.pi / self.length * r).clamp_min(1e-12).minimum(constant)
            constant = torch.where(r < corner.radius / 2, wedge, constant)
        return constant

    def laplacian(self, points: Tensor, constrained: bool = True) -> tuple[Fields, Tensor]:
        """Δu at points [N, d], in a batch's units, by d backward passes of autograd."""
        with torch.enable_grad():
            x = points.detach().requires_grad_()
            batch = self.prepare(x)
            fields = self.forward(batch, flux=False, constrained=constrained)
            rows = (fields.gradient * batch.scale).sum(1)
            second = [
                torch.autograd.grad(row, x, create_graph=True)[0][:, axis]
                for axis, row in enumerate(rows)
            ]
            return fields, (torch.stack(second).sum(0) * self.length / batch.scale).to(self.dtype)
