"""Estimates for d > 3, by Ritz's method with random features.

That errs upwards, unless the eigenfunction is gentle. So values, large transfers and large
reactions are first cut down to what bends it only over the domain's own width, which lowers the
eigenvalues, and a margin is taken as well.
"""

import torch
from torch import Tensor

from deepobstacle.method.survey.spectrum.floors import Floors, half_divergence
from deepobstacle.method.survey.spectrum.form import Constants, Form
from deepobstacle.method.survey.spectrum.rim import at_times, surfaces, transfers_at, whole_of
from deepobstacle.problem.probes import values_of, with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_MARGIN = 0.6  # of A, and of the positive parts of c̃ and τ̃ above their least values
_POINTS = 8192
_RANDOM = 96  # steps in random directions
_AXES = 4  # the longest principal axes, and those of the coordinates, have steps of their own
_STEPS = torch.linspace(-1.5, 1.5, 7, dtype=torch.float64)  # in standard deviations


class ByRitz(Form):
    def __init__(self, problem: Problem, floors: Floors):
        self._problem, whole, stream = problem, whole_of(problem), Stream(0, "ritz")
        x = whole.propose(_POINTS, stream)
        x = x[whole.inside(x)]
        weights = (-whole.log_proposal(x) - whole.log_volume).exp() / _POINTS
        width = self._choose_ridges(x, weights / weights.sum(), stream)
        diffusion = _MARGIN * floors.diffusion.value
        self._most = diffusion / width
        values, stiffness = self._values(x), self._stiffness(x, weights)
        self._mass = _gram(values, weights)
        reaction = self._reaction(x, floors, 4 * self._most / width)
        self._matrix = diffusion * stiffness + _gram(values, weights * reaction)
        self._rim = torch.zeros_like(self._mass)
        fluxes, held = surfaces(problem, _POINTS, stream)
        if held is not None:
            areas = (held.log_weight - whole.log_volume).exp()
            self._matrix += _gram(self._values(held.x), areas * self._most)
        if fluxes is not None:
            areas, transfer = (
                (fluxes.log_weight - whole.log_volume).exp(),
                transfers_at(problem, fluxes),
            )
            transfer = transfer.minimum(_MARGIN * transfer).clamp_max(self._most)
            values = self._values(fluxes.x)
            self._matrix += _gram(values, areas * transfer)
            self._rim = _gram(values, areas)
        sizes, vectors = torch.linalg.eigh(self._mass)
        kept = sizes > 1e-9 * sizes.max()
        self._basis, self._rounding = (
            vectors[:, kept] / sizes[kept].sqrt(),
            1e-7 * self._most / width,
        )

    def _choose_ridges(self, x: Tensor, weights: Tensor, stream: Stream) -> float:
        """Returns the domain's half width, that of a box with the same largest variance."""
        d, self._middle = x.shape[1], weights @ x
        covariance = _gram(x - self._middle, weights)
        variances, principal = torch.linalg.eigh(covariance)
        eye = torch.eye(d, dtype=x.dtype)
        special = torch.cat([principal.T[-_AXES:], eye[covariance.diagonal().topk(_AXES).indices]])
        ridges = torch.cat(
            [eye, eye, special.repeat(len(_STEPS), 1), stream.directions(_RANDOM, d)]
        )
        ridges = ridges / ((ridges @ covariance) * ridges).sum(1, keepdim=True).sqrt()
        ones = torch.ones(d, dtype=x.dtype)
        places = torch.cat(
            [ones, -ones, _STEPS.repeat_interleave(len(special)), stream.normal(_RANDOM)]
        )
        steepness = torch.full_like(places, 4.0)
        steepness[: 2 * d], steepness[-_RANDOM:] = 0.5, 0.5 + 2 * stream.uniform(_RANDOM)
        self._ridges, self._offsets = ridges * steepness[:, None], places * steepness
        return float(3 * variances[-1]) ** 0.5

    def _shapes(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Functions that know the domain [N, 5], and their gradients [N, 5, d]."""
        space, whole = self._problem.space, whole_of(self._problem)
        functions = [
            lambda y: torch.ones_like(y[:, 0]),
            lambda y: ((y - self._middle) / whole.length).square().mean(1),
            whole.surrogate,
            space.surrogate,
            lambda y: space.surrogate(y).square(),
        ]
        values, gradients = zip(*(with_gradient(f, x) for f in functions), strict=True)
        return torch.stack(values, 1), torch.stack(gradients, 1).nan_to_num(0.0, 0.0, 0.0)

    def _steps(self, x: Tensor) -> Tensor:
        return ((x - self._middle) @ self._ridges.T - self._offsets).tanh()

    def _values(self, x: Tensor) -> Tensor:
        return torch.cat([self._steps(x), self._shapes(x)[0]], 1)

    def _stiffness(self, x: Tensor, weights: Tensor) -> Tensor:
        slopes, gradients = 1 - self._steps(x).square(), self._shapes(x)[1]
        among = _gram(slopes, weights) * (self._ridges @ self._ridges.T)
        weighted = gradients * weights[:, None, None]
        across = (torch.einsum("nk,nsd->ksd", slopes, weighted) * self._ridges[:, None]).sum(2)
        own = torch.einsum("nsd,nrd->sr", weighted, gradients)
        return torch.cat([torch.cat([among, across], 1), torch.cat([across.T, own], 1)])

    def _reaction(self, x: Tensor, floors: Floors, most: float) -> Tensor:
        """Random points miss a narrow well, so a c̃ that is negative anywhere has its floor."""
        floor, reaction = floors.reaction.value, self._problem.operator.reaction
        if reaction is None or floor < 0:
            return torch.full_like(x[:, 0], floor)
        times = at_times(self._problem, x, 5)
        y = times.flatten(0, 1)
        values = values_of(reaction, y) - values_of(half_divergence(self._problem), y)
        return floor + (_MARGIN * (values.view(len(times), -1).amin(0) - floor)).clamp(0, most)

    def _spectrum(self) -> tuple[Tensor, Tensor]:
        sizes, vectors = torch.linalg.eigh(self._basis.T @ self._matrix @ self._basis)
        return sizes, self._basis @ vectors

    def constants(self, shift: float) -> Constants | None:
        sizes, vectors = self._spectrum()
        if sizes[0] + shift <= self._rounding:
            return None
        vectors = vectors / (sizes + shift).sqrt()
        give = float(torch.linalg.eigvalsh(vectors.T @ self._rim @ vectors)[-1])
        return Constants(float(sizes[0]) + shift, 1 / (give + 1 / self._most))

    def second(self) -> float:
        return float(self._spectrum()[0][1])


def _gram(values: Tensor, weights: Tensor) -> Tensor:
    return values.T @ (values * weights[:, None])
