"""The functionals. Each gives the integrands of its terms, [terms, N], in a batch's units."""

from abc import ABC, abstractmethod
from dataclasses import replace

import torch
from torch import Tensor

from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.batch import Batch, Fields
from deepobstacle.method.functionals.residuals import (
    best_multiplier,
    complementarity,
    gaps,
    imbalance,
    mismatch,
    side_gaps,
    side_imbalance,
)
from deepobstacle.method.settings import FUNCTIONALS, LossSettings

_FAINTEST = 1e-6  # an envelope below this gets no further weight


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
        equilibrium, flux = terms[:, :2].median(0).values
        best = (self.balance * flux / equilibrium).sqrt().nan_to_num(1.0).clamp(0.25, 2)
        self.balance = self.balance**0.8 * best**0.2

    def integrands(self, ansatz: Ansatz, batch: Batch, progress: float) -> Tensor:
        fields = ansatz(batch)
        kappa: Tensor | float = 1.0
        mu = 1.0
        if self.settings.balanced:
            kappa, mu = batch.local_length.square() * self.balance, 2.0
        needed, room = imbalance(batch, fields), gaps(batch, fields.u)
        multiplier = fields.multiplier
        if multiplier is None:
            with torch.no_grad():  # at the best λ the derivative with respect to λ is zero
                multiplier = best_multiplier(needed, room, mu / 2 / kappa)
        equilibrium = kappa * (multiplier - needed).square()
        flux = mismatch(batch, fields)
        pairing = mu * self._pairing(batch, fields, multiplier, room)
        terms = torch.stack(
            [equilibrium, flux, pairing, _burial(fields, equilibrium + flux, progress)]
        )
        if batch.side is not None:
            terms = torch.where(batch.side.on > 0, self._on_sides(batch, fields, room, mu), terms)
        if not self.settings.far_weight:
            return terms
        # Far from the peaks lies little of J but most of the error in L². The weight E^(−p) comes
        # in over the first half of the run, once the peaks are in place.
        power = self.settings.far_weight * min(1.0, 2 * progress)
        return terms * batch.scale.clamp(_FAINTEST, 1) ** -power

    def _on_sides(self, batch: Batch, fields: Fields, room: dict[int, Tensor], mu: float) -> Tensor:
        """The same terms for the flux condition, with the boundary's own multiplier."""
        assert batch.side is not None
        kappa = batch.side.price * self.balance if self.settings.balanced else 1.0
        needed, room = side_imbalance(batch, fields), side_gaps(batch, fields.u, room)
        with torch.no_grad():
            multiplier = best_multiplier(needed, room, mu / 2 / kappa)
        equilibrium, none = kappa * (multiplier - needed).square(), torch.zeros_like(needed)
        return torch.stack([equilibrium, none, mu * complementarity(multiplier, room), none])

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
        needed = imbalance(batch, replace(fields, divergence=laplacian))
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
