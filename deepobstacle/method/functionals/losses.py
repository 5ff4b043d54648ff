"""The functionals. Each gives the integrands of its terms, [terms, N], in a batch's units."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch, Fields
from deepobstacle.method.settings import FUNCTIONALS, LossSettings

_FAINTEST = 1e-6  # an envelope below this gets no further weight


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
        self.balance = torch.ones((), dtype=torch.float64)
        """A weight that the loss tunes as it goes: all the state that it has."""

    def adapt(self, terms: Tensor) -> None:  # noqa: B027
        """Learn from the terms [steps, terms] of the latest steps."""

    @abstractmethod
    def integrands(self, ansatz: Ansatz, batch: Batch, progress: float) -> Tensor:
        """`progress` runs from 0 to 1 over the training."""


class LeastSquares(Loss):
    """J = κ‖div φ + λ + f‖² + ‖∇u − φ‖² + μ(λ, u − g). The paper has κ = μ = 1."""

    names = ("equilibrium", "flux", "complementarity", "burial")
    has_flux = True

    def adapt(self, terms: Tensor) -> None:
        """The bound grows with F + R, the norms in the first two terms. The sum F² + c·R² has
        the same minimiser when c = F/R."""
        equilibrium, mismatch = terms[:, :2].median(0).values
        best = (self.balance * mismatch / equilibrium).sqrt().nan_to_num(1.0).clamp(0.25, 2)
        self.balance = self.balance**0.8 * best**0.2

    def integrands(self, ansatz: Ansatz, batch: Batch, progress: float) -> Tensor:
        fields = ansatz(batch)
        kappa: Tensor | float = 1.0
        mu = 1.0
        if self.settings.balanced:
            kappa, mu = batch.local_length.square() * self.balance, 2.0
        needed, room = imbalance(batch, fields.divergence), gaps(batch, fields.u)
        multiplier = fields.multiplier
        if multiplier is None:
            with torch.no_grad():  # at the best λ the derivative with respect to λ is zero
                multiplier = best_multiplier(needed, room, mu / 2 / kappa)
        equilibrium = kappa * (multiplier - needed).square()
        mismatch = (fields.gradient - fields.flux).square().sum(0)
        pairing = mu * self._pairing(batch, fields, multiplier, room)
        burial = _burial(fields, equilibrium + mismatch, progress)
        terms = torch.stack([equilibrium, mismatch, pairing, burial])
        if not self.settings.far_weight:
            return terms
        # Far from the peaks lies little of J but most of the error in L². The weight E^(−p) comes
        # in over the first half of the run, once the peaks are in place.
        power = self.settings.far_weight * min(1.0, 2 * progress)
        return terms * batch.scale.clamp(_FAINTEST, 1) ** -power

    def _pairing(
        self, batch: Batch, fields: Fields, multiplier: Tensor, room: dict[int, Tensor]
    ) -> Tensor:
        return complementarity(multiplier, room)


class IntegratedByParts(LeastSquares):
    """L: with γ = div φ + λ, the last term of J is (γ, u − g) + (φ, ∇(u − g))."""

    def _pairing(
        self, batch: Batch, fields: Fields, multiplier: Tensor, room: dict[int, Tensor]
    ) -> Tensor:
        assert fields.flux is not None and fields.divergence is not None
        slope = fields.gradient - batch.obstacles[1].gradient
        return (fields.divergence + multiplier) * room[1] + (fields.flux * slope).sum(0)


class Energy(Loss):
    """½‖∇u‖² − (f, u), with the obstacle built into u."""

    names = ("energy", "burial")

    def integrands(self, ansatz: Ansatz, batch: Batch, progress: float) -> Tensor:
        fields = ansatz(batch, flux=False)
        # The energy does not say where u is wrong, so the push is a gentle one everywhere.
        burial = _burial(fields, 0.02 * fields.gradient.square().sum(0), progress)
        return torch.stack([_energy(batch, fields), burial])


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
        cost = kappa * residual.square()
        return torch.stack([cost, _burial(fields, cost, progress)])


def _energy(batch: Batch, fields: Fields) -> Tensor:
    return fields.gradient.square().sum(0) / 2 - batch.force * fields.u


def _burial(fields: Fields, cost: Tensor, progress: float) -> Tensor:
    """Pushes the free function out of an obstacle wherever the contact has a cost.

    In there it gets no other gradient, so a false contact could never end. The push is over by
    70% of the run, which then minimises the functional alone.
    """
    fade = 1 - progress / 0.7
    if fields.buried is None or fade <= 0:
        return torch.zeros_like(fields.u)
    return fields.buried * (cost.detach() * (0.5 * fade))


LOSSES: dict[str, type[Loss]] = {key: globals()[name] for key, name in FUNCTIONALS.items()}
