"""Estimates for d > 3, by Ritz's method with random features.

That errs upwards, unless the eigenfunction is gentle. So values, large transfers and large
reactions are first cut down until it is not far from a constant, which lowers the
eigenvalues, and a margin is taken as well.
"""

import torch
from torch import Tensor

from deepobstacle.method.survey.spectrum.floors import Floors, half_divergence
from deepobstacle.method.survey.spectrum.form import Constants, Form, UnresolvedError
from deepobstacle.method.survey.spectrum.rim import at_times, surfaces, transfers_at
from deepobstacle.problem.probes import values_of, with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream

_MARGIN = 0.6  # of A, and of the positive parts of c̃ and τ̃ above their least values
_FIRMNESS = (8, 4, 2, 1)  # the largest transfers that are tried, times half the width over A
_GENTLE = 0.75  # the share of an eigenfunction's square that its mean must have
_POINTS = 8192
_RANDOM = 96  # steps in random directions
_AXES = 3  # the longest principal axes, and those of the coordinates, have steps of their own
_STEPS = torch.linspace(-1.5, 1.5, 21, dtype=torch.float64)  # in standard deviations
_SHARP = 12.0  # their steepness, in the same units
_WITNESSES = 50  # points that must carry the eigenfunction's slope, or else it lies in a neck


class ByRitz(Form):
    def __init__(self, problem: Problem, floors: Floors):
        self._problem, whole, stream = problem, problem.whole, Stream(0, "ritz")
        x = whole.propose(_POINTS, stream)
        x = x[whole.inside(x)]
        weights = (-whole.log_proposal(x) - whole.log_volume).exp() / _POINTS
        width = self._choose_ridges(x, weights / weights.sum(), stream)
        diffusion, values = _MARGIN * floors.diffusion.value, self._values(x)
        mass, stiffness = _gram(values, weights), diffusion * self._stiffness(x, weights)
        sizes, vectors = torch.linalg.eigh(mass)
        kept = sizes > 1e-9 * sizes.max()
        self._basis = vectors[:, kept] / sizes[kept].sqrt()
        self._rounding, self._rim = 1e-7 * diffusion / width**2, torch.zeros_like(mass)
        self._floor, excess = floors.reaction.value, self._excess(x, floors)
        rims = []
        for surface, is_flux in zip(surfaces(problem, _POINTS, stream), (True, False), strict=True):
            if surface is not None:
                areas, own = (surface.log_weight - whole.log_volume).exp(), self._values(surface.x)
                transfer = (
                    transfers_at(problem, surface) if is_flux else torch.full_like(areas, torch.inf)
                )
                rims.append((own, areas, transfer.minimum(_MARGIN * transfer)))
                self._rim = self._rim + is_flux * _gram(own, areas)
        for firmness in _FIRMNESS:
            self._most = firmness * diffusion / width
            reaction = self._floor + excess.clamp_max(2 * self._most / width)
            self._matrix = stiffness + _gram(values, weights * reaction)
            for own, areas, transfer in rims:
                self._matrix += _gram(own, areas * transfer.clamp_max(self._most))
            if (weights @ values @ self._spectrum()[1][:, 0]) ** 2 >= _GENTLE * weights.sum():
                break
        self._require_witnesses(x, weights * diffusion)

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
        steepness = torch.full_like(places, _SHARP)
        steepness[: 2 * d], steepness[-_RANDOM:] = 0.5, 0.5 + 2 * stream.uniform(_RANDOM)
        self._ridges, self._offsets = ridges * steepness[:, None], places * steepness
        return float(3 * variances[-1]) ** 0.5

    def _shapes(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Functions that know the domain [N, 5], and their gradients [N, 5, d]."""
        space, whole = self._problem.space, self._problem.whole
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

    def _require_witnesses(self, x: Tensor, weights: Tensor) -> None:
        """For the two lowest eigenfunctions, where their slopes matter."""
        sizes, vectors = self._spectrum()
        slopes, gradients, count = (
            1 - self._steps(x).square(),
            self._shapes(x)[1],
            len(self._ridges),
        )
        for size, vector in zip(sizes[:2] - self._floor, vectors.T, strict=False):
            gradient = (slopes * vector[:count]) @ self._ridges + vector[count:] @ gradients
            energy = weights * gradient.square().sum(1)
            if energy.sum() > size / 4 and energy.sum() ** 2 < _WITNESSES * energy.square().sum():
                place = self._problem.whole.show(x[energy.argmax()])
                raise UnresolvedError(f"it is too thin at {place}")

    def _excess(self, x: Tensor, floors: Floors) -> Tensor:
        """Of c̃ over its floor. Random points miss a narrow well, so a negative floor has none."""
        floor, reaction = floors.reaction.value, self._problem.operator.reaction
        if reaction is None or floor < 0:
            return torch.zeros_like(x[:, 0])
        times = at_times(self._problem, x, 1 if self._problem.duration is None else 6)
        y = times.flatten(0, 1)
        values = values_of(reaction, y) - values_of(half_divergence(self._problem), y)
        return _MARGIN * (values.view(len(times), -1).amin(0) - floor).relu()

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
