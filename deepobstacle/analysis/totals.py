"""The energy, the force of the contact and its extent. docs/bound.md explains the estimates."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from deepobstacle.analysis.answer import CHUNK, Answer
from deepobstacle.analysis.assess import Report, sampler_for
from deepobstacle.analysis.bound import spread
from deepobstacle.analysis.contact import contact_integrands
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.sampling.sampler import Sampler
from deepobstacle.problem.streams import Stream

_ENERGY_SETS = 8  # few and large, since stratified points gain with their number
_CONTACT_SETS = 16  # enough to fit the weight of a control variate as well
_LEAST_POINTS = 64  # in a set

Integrand = Callable[[Answer, Tensor, Tensor], Tensor]
"""From points and their log weights to [integrals, N], in the ansatz's units."""


class Estimate(NamedTuple):
    value: float
    stderr: float


class _EvenStream(Stream):
    """Places points within their cells by a scrambled Sobol sequence, so that the errors of
    neighbouring cells cancel. Each point is still uniform in its cell."""

    def uniform(self, *shape: int) -> Tensor:
        if len(shape) != 2 or not shape[0] or not 0 < shape[1] <= LOW_DIMENSION:
            return super().uniform(*shape)
        engine = SobolEngine(shape[1], scramble=True, seed=int(self.indices(1, 2**31)))
        return engine.draw(shape[0], dtype=torch.float64).clamp_min(2.0**-32)

    def normal(self, *shape: int) -> Tensor:
        if shape[-1] > LOW_DIMENSION:
            return super().normal(*shape)
        return torch.special.ndtri(self.uniform(*shape).clamp_min(2.0**-53))


def totals_of(answer: Answer, points: int, seed: int, *label: int) -> Report:
    """Each with its standard error, in the user's units."""
    stream, domain = _EvenStream(seed, "totals", *label), answer.problem.domain
    fine = sampler_for(answer)
    # A grid's cells spoil the stratification. Only slivers of steep ramps make up for that.
    even = fine if answer.survey.ramp_slope else sampler_for(replace(answer, correction=None))
    (energy,) = _sums(answer, _energy, even, _ENERGY_SETS, points, stream)
    # Without a flux, each point costs d passes of autograd.
    share = 2 if answer.has_flux else 2 * domain.d
    force, control, volume = _sums(
        answer, contact_integrands, fine, _CONTACT_SETS, points // share, stream
    )
    log_unit, log_length = math.log(answer.ansatz.unit), math.log(answer.ansatz.length)
    log_force = log_unit + (domain.d - 2) * log_length
    return (
        _entries("energy", _mean(energy), log_force + log_unit)
        | _entries("contact_force", _controlled(force, control), log_force)
        | _entries("contact_volume", _mean(volume), domain.d * log_length)
    )


def _energy(answer: Answer, x: Tensor, log_weight: Tensor) -> Tensor:
    batch = answer.ansatz.prepare(x, log_weight)
    fields = answer.fields(batch, flux=False)
    return (batch.weight * (fields.gradient.square().sum(0) / 2 - batch.force * fields.u))[None]


def _sums(
    answer: Answer, integrand: Integrand, sampler: Sampler, sets: int, points: int, stream: Stream
) -> Tensor:
    """Independent estimates, [integrals, sets]."""
    drawn = [sampler.draw(1, max(points // sets, _LEAST_POINTS), stream) for _ in range(sets)]
    x, log_weight = torch.cat([p.x for p in drawn]), torch.cat([p.log_weight for p in drawn])
    chunks = zip(x.split(CHUNK), log_weight.split(CHUNK), strict=True)
    values = torch.cat([integrand(answer, *chunk) for chunk in chunks], 1)
    return values.view(len(values), sets, -1).sum(2)


def _mean(samples: Tensor) -> Estimate:
    return Estimate(float(samples.mean()), float(spread(samples)) / len(samples) ** 0.5)


def _controlled(samples: Tensor, control: Tensor) -> Estimate:
    """The samples' mean, less the part of their noise that goes with estimates of zero."""
    control = control / control.abs().max().clamp_min(1e-300)
    centred, count = control - control.mean(), len(samples)
    if not centred.any():
        return _mean(samples)
    value, stderr = _mean(samples - control * (centred @ samples) / (centred @ centred))
    leverage = float(count * control.mean() ** 2 / (centred @ centred))
    return Estimate(value, stderr * math.sqrt((1 + leverage) * (count - 1) / (count - 2)))


def _entries(key: str, estimate: Estimate, log_unit: float) -> dict[str, Any]:
    """What float64 cannot hold is None."""
    numbers = torch.tensor(estimate, dtype=torch.float64)
    numbers = numbers.sign() * (numbers.abs().log() + log_unit).exp()
    value, stderr = numbers.tolist() if numbers.isfinite().all() else (None, None)
    return {key: value, f"{key}_stderr": stderr}
