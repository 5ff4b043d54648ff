"""The energy, the force of the contact and its extent. docs/totals.md explains the estimates."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from deepobstacle.analysis.answer import CHUNK, Answer
from deepobstacle.analysis.assess import Report, sampler_for, windows_of
from deepobstacle.analysis.bound import spread
from deepobstacle.analysis.contact import contact_integrands, starting_integrands
from deepobstacle.method.ansatz.batch import Batch, Fields
from deepobstacle.method.functionals.residuals import own_flux
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.sampling.even import EvenStream
from deepobstacle.method.sampling.sampler import Sampler
from deepobstacle.method.survey.spots import Spot
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.streams import Stream

_ENERGY_SETS = 8  # by default each then has one point in every cell of the sampler's grid
_CONTACT_SETS = 16  # enough to fit the weight of a control variate as well
_LEAST_POINTS = 16  # in a set
_NOISY = 5e-3  # of the energy
_INSTANTS = 20  # of the curves, in each window of time
_THINNING = 12  # an instant before the last has that many times fewer points

Integrand = Callable[[Answer, Batch], Tensor]
"""Gives [integrals, N], times the points' weights and in the ansatz's units."""


class Estimate(NamedTuple):
    value: float
    stderr: float


def totals_of(answer: Answer, points: int, seed: int, *label: int) -> Report:
    """Each with its standard error, in the user's units. In time they are those at the end, and
    come with their curves."""
    instant, duration = _Instant(answer, seed, *label), answer.problem.duration
    if duration is None:
        return instant.totals(points)
    times = torch.linspace(0, duration, _INSTANTS * windows_of(answer) + 1, dtype=torch.float64)
    rows = [instant.totals(points // _THINNING, float(time)) for time in times[:-1]]
    rows.append(instant.totals(points, duration))
    report = rows[-1] | {"times": (times * (answer.change.clock or 1.0)).tolist()}
    for key in rows[-1]:
        name, stderr, _ = key.partition("_stderr")
        curve = [row[key] for row in rows]
        report[f"{name}_curve{stderr}"] = None if None in curve else curve
    return report


class _Instant:
    """Integrates over space."""

    def __init__(self, answer: Answer, seed: int, *label: int):
        self._answer, problem, survey = answer, answer.problem, answer.survey
        self._inner, self._outer = EvenStream(seed, "totals", *label), Stream(seed, "sides", *label)
        spots = [Spot(spot.center[: problem.space.d], spot.radius) for spot in survey.spots]
        peaks = survey.timing.peaks if survey.timing else survey.peaks
        still = self._still = replace(
            answer,
            problem=replace(problem, domain=problem.space, sides=None),
            survey=replace(survey, peaks=peaks, spots=spots, timing=None),
        )
        self._fine = sampler_for(still)
        # A grid's cells spoil the stratification. Only slivers of steep ramps make up for that.
        coarse = answer.correction is not None and not survey.ramp_slope
        self._even = sampler_for(replace(still, correction=None)) if coarse else self._fine

    def totals(self, points: int, time: float | None = None) -> Report:
        answer, change = self._answer, self._answer.change
        problem, log_length = answer.problem, math.log(answer.ansatz.length)
        log_unit = math.log(answer.ansatz.unit)
        log_volume = problem.space.d * log_length + math.log(change.space_volume)
        log_force = log_volume + log_unit - 2 * log_length + math.log(change.divisor)
        integrand = partial(_all, starting_integrands if time == 0 else contact_integrands)
        # Without a flux, each point costs d passes of autograd.
        fewer = points // (2 if answer.has_flux else 2 * problem.space.d)
        force, zero, volume, area, stored = self._sums(
            integrand, self._fine, _CONTACT_SETS, fewer, time
        )
        energy = _mean(stored)
        if problem.operator.velocity is not None:
            energy = Estimate(math.nan, math.nan)
        elif problem.space.d <= LOW_DIMENSION or not answer.has_flux:
            energy = self._energy(points, time)
        report = (
            _entries("energy", energy, log_force + log_unit)
            | _entries("contact_force", _controlled(force, zero), log_force)
            | _entries("contact_volume", _mean(volume), log_volume)
        )
        if problem.sides is not None and problem.sides.has_obstacle:
            report |= _entries("contact_area", _mean(area), log_volume - log_length)
        return report

    def _energy(self, points: int, time: float | None) -> Estimate:
        """From points of its own, in sets that are large enough for their strata to tell. If they
        prove noisy, as around a small hole, others follow the integrand."""
        answer, sampler = self._answer, self._even
        energy = _mean(self._sums(_energy, sampler, _ENERGY_SETS, points, time)[0])
        is_low = time is None and answer.problem.space.d <= LOW_DIMENSION
        if not is_low or energy.stderr <= _NOISY * abs(energy.value):
            return energy
        sampler = sampler_for(self._still)
        for _ in range(2):
            drawn = sampler.draw(1, max(points // _ENERGY_SETS, _LEAST_POINTS), self._inner)
            sampler.adapt(drawn, _energy(answer, answer.ansatz.batch(drawn))[0], 0.7)
        return _mean(self._sums(_energy, sampler, _ENERGY_SETS, points, time)[0])

    def _sums(
        self, integrand: Integrand, sampler: Sampler, sets: int, points: int, time: float | None
    ) -> Tensor:
        """Independent estimates, [integrals, sets]."""
        ansatz, n = self._answer.ansatz, max(points // sets, _LEAST_POINTS)
        drawn = [self._draw(sampler, n) for _ in range(sets)]
        x, log_weight, normal = (torch.cat(column) for column in zip(*drawn, strict=True))
        if time is not None:  # a batch's weights count the time as a length
            x, log_weight = at_time(x, time), log_weight + math.log(ansatz.length)
        chunks = zip(x.split(CHUNK), log_weight.split(CHUNK), normal.split(CHUNK), strict=True)
        values = torch.cat([integrand(self._answer, ansatz.prepare(*c)) for c in chunks], 1)
        return values.view(len(values), sets, -1).sum(2)

    def _draw(self, sampler: Sampler, n: int) -> tuple[Tensor, Tensor, Tensor]:
        """Points, their log weights, and their normals, which are zero inside."""
        points, sides = sampler.draw(1, n, self._inner), self._answer.problem.sides
        normal = torch.zeros_like(points.x)
        if sides is None:
            return points.x, points.log_weight, normal
        outer = sides.draw(n // 2 if sides.has_obstacle else n // 8, self._outer, fresh=True)
        return (
            torch.cat([points.x, outer.x]),
            torch.cat([points.log_weight, outer.log_weight]),
            torch.cat([normal, outer.normal]),
        )


def _all(
    contact: Callable[[Answer, Batch, Fields], Tensor], answer: Answer, batch: Batch
) -> Tensor:
    fields = answer.fields(batch)
    return torch.cat([contact(answer, batch, fields), _energy(answer, batch, fields)])


def _energy(answer: Answer, batch: Batch, fields: Fields | None = None) -> Tensor:
    fields, operator, side = fields or answer.fields(batch, flux=False), batch.operator, batch.side
    u, gradient = fields.u, fields.gradient
    density = (gradient * own_flux(batch, gradient)).sum(0) / 2 - batch.force * u
    if operator is not None and operator.reaction is not None:
        density = density + operator.reaction * u**2 / 2
    if side is not None:
        density = torch.where(side.on > 0, (side.transfer * u / 2 - side.flux) * u, density)
    return (batch.weight * density)[None]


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
