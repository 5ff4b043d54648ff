"""The functionals. Each gives the integrands of its terms, [terms, N], in a batch's units."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from deepobstacle.method.ansatz import Ansatz
from deepobstacle.method.batch import Batch, Fields
from deepobstacle.method.settings import LossSettings
from deepobstacle.method.x import X


def imbalance(batch: Batch, divergence: Tensor) -> Tensor:
    """−div φ − f: what the multiplier has to make up. The operator appears only here."""
    return -(divergence + batch.force)


def gaps(batch: Batch, u: Tensor) -> dict[int, Tensor]:
    """The distance from u to each obstacle, by its sign."""
    return {s: u - g.value if s > 0 else g.value - u for s, g in batch.obstacles.items()}


def best_multiplier(needed: Tensor, gaps: dict[int, Tensor], price: Tensor | float) -> Tensor:
    """The λ that minimises (λ − needed)²/2 + price·|λ|·gap, with the sign its obstacle allows."""
    parts = [
        (needed - price * gap).relu() if sign > 0 else (needed + price * gap).clamp_max(0)
        for sign, gap in gaps.items()
    ]
    return sum(parts[1:], parts[0])


def complementarity(multiplier: Tensor, gaps: dict[int, Tensor]) -> Tensor:
    """λ₊(u − g) + λ₋(h − u)."""
    parts = [(sign * multiplier).relu() * gap for sign, gap in gaps.items()]
    return sum(parts[1:], parts[0])


class Loss(ABC):
    names: tuple[str, ...]
    has_flux = False
    constrained = True

    def __init__(self, settings: LossSettings):
        self.settings = settings

    @abstractmethod
    def integrands(self, ansatz: Ansatz, batch: Batch, progress: float) -> Tensor:
        """`progress` runs from 0 to 1 over the training."""


class LeastSquares(Loss):
    """J = κ‖div φ + λ + f‖² + ‖∇u − φ‖² + μ(λ, u − g). The paper has κ = μ = 1."""

    names = ("equilibrium", "flux", "complementarity", "burial")
    has_flux = True

    def integrands(self, ansatz: Ansatz, batch: Batch, progress: float) -> Tensor:
        fields = ansatz(batch)
        kappa: Tensor | float = 1.0
        mu = 1.0
        if self.settings.balanced:
            k0, k1 = X("k0", 0.1), X("k1", 0.1)
            kappa, mu = batch.poincare.square() * (k0 * (k1 / k0) ** progress), X("mu", 2.0)
        needed, room = imbalance(batch, fields.divergence), gaps(batch, fields.u)
        multiplier = fields.multiplier
        if multiplier is None:
            with torch.no_grad():  # at the best λ the derivative with respect to λ is zero
                multiplier = best_multiplier(needed, room, mu / 2 / kappa)
        residual = multiplier - needed
        return torch.stack(
            [
                kappa * residual.square(),
                (fields.gradient - fields.flux).square().sum(0),
                mu * self._pairing(batch, fields, multiplier, room),
                _burial(ansatz, fields, progress),
            ]
        )

    def _pairing(self, batch: Batch, fields: Fields, multiplier: Tensor, room: dict[int, Tensor]) -> Tensor:
        return complementarity(multiplier, room)


class IntegratedByParts(LeastSquares):
    """L: with γ = div φ + λ, the last term of J is (γ, u − g) + (φ, ∇(u − g))."""

    def _pairing(self, batch: Batch, fields: Fields, multiplier: Tensor, room: dict[int, Tensor]) -> Tensor:
        assert fields.flux is not None and fields.divergence is not None
        slope = fields.gradient - batch.obstacles[1].gradient
        return (fields.divergence + multiplier) * room[1] + (fields.flux * slope).sum(0)


class Energy(Loss):
    """½‖∇u‖² − (f, u), with the obstacle built into u."""

    names = ("energy", "burial")

    def integrands(self, ansatz: Ansatz, batch: Batch, progress: float) -> Tensor:
        fields = ansatz(batch, flux=False)
        return torch.stack([_energy(batch, fields), _burial(ansatz, fields, progress)])


class PenalisedEnergy(Loss):
    """The energy of a free u, plus penalty/C² · ½‖(g − u)₊‖²."""

    names = ("energy", "penalty")
    constrained = False

    def integrands(self, ansatz: Ansatz, batch: Batch, progress: float) -> Tensor:
        fields = ansatz(batch, flux=False, constrained=False)
        violation = sum(gap.clamp_max(0).square() for gap in gaps(batch, fields.u).values())
        weight = self.settings.penalty / ansatz.friedrichs**2 / 2
        return torch.stack([_energy(batch, fields), weight * violation])  # type: ignore[list-item]


class Residual(Loss):
    """‖min(−Δu − f, u − g)‖²; balanced, u − g is divided by C² so that the units agree."""

    names = ("residual", "burial")

    def integrands(self, ansatz: Ansatz, batch: Batch, progress: float) -> Tensor:
        fields, laplacian = ansatz.laplacian(batch.x.T)
        kappa = ansatz.friedrichs**2 if self.settings.balanced else 1.0
        needed = imbalance(batch, laplacian)
        residual = needed - best_multiplier(needed, gaps(batch, fields.u), 1 / kappa)
        return torch.stack([kappa * residual.square(), _burial(ansatz, fields, progress)])


def _energy(batch: Batch, fields: Fields) -> Tensor:
    return fields.gradient.square().sum(0) / 2 - batch.force * fields.u


def _burial(ansatz: Ansatz, fields: Fields, progress: float) -> Tensor:
    """Inside an obstacle the free function gets no other gradient, and contact could never end."""
    fade = max(0.0, 1 - progress / X("fade", 0.7))
    if fields.buried is None or not fade:
        return torch.zeros_like(fields.u)
    return fields.buried.square() * (X("bury", 1.0) * fade**X("fp", 1) / ansatz.friedrichs**2)


LOSSES: dict[str, type[Loss]] = {
    "J": LeastSquares,
    "L": IntegratedByParts,
    "energy": Energy,
    "energy_penalty": PenalisedEnergy,
    "residual": Residual,
}
