"""The singular functions of a corner in the plane with a flux on one edge, or on both."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.parts.facets.curves import Junction
from deepobstacle.problem.probes import values_of, with_gradient

_DEGREE = 8  # of the polynomials in the angle
_NEAR = 1e-5  # of the radius: there δ shows its own power and profile
_SATURATION = 4  # radii, beyond which the functions of a small corner level off
_CLEAR = 1.6 * math.pi  # in a wider corner the pole that levels them off would be too near


class JunctionCorners(Feature):
    """For each corner, the flux gets the gradients of its two leading harmonic functions.

    The free function gets these too, a linear one, and the cone that a blended lift has. Each is δ
    times a power of r and a polynomial in the angle, and so vanishes on all parts with values.
    """

    def __init__(self, domain: Domain, junctions: list[Junction]):
        super().__init__()
        self._domain = domain
        self._junctions = [_levelled(junction, domain.length) for junction in junctions]
        self.inputs, self.shapes = 2 * len(junctions), 4 * len(junctions)
        self.powers: Tensor  # [corners, 4]
        self.profiles: Tensor  # [corners, 4, degree + 1]
        powers, profiles = zip(*map(self._fit, self._junctions), strict=True)
        self.register_buffer("powers", torch.stack(powers))
        self.register_buffer("profiles", torch.stack(profiles))

    def _fit(self, junction: Junction) -> tuple[Tensor, Tensor]:
        share = torch.linspace(-0.98, 0.98, 64, dtype=torch.float64)
        turn = share * junction.angle / 2
        heading = math.atan2(junction.bisector[1], junction.bisector[0]) + turn
        ways = _NEAR * junction.radius * torch.stack([heading.cos(), heading.sin()], 1)
        near, far = (values_of(self._domain.surrogate, junction.point + k * ways) for k in (1, 2))
        own = round(float((far / near).log2().median()), 2)
        powers = torch.tensor([*junction.powers, 1.0, 1.0], dtype=torch.float64)
        waves = torch.stack([junction.wave(power, turn) for power in powers.tolist()])
        waves[3] = waves[0] ** 2
        if junction.first and junction.second:  # no linear function vanishes on both edges
            waves[2] = waves[0]
        ratios = waves / (near / near.max())
        fit = torch.linalg.lstsq(_monomials(share), ratios.nan_to_num(0.0, 0.0, 0.0).T).solution
        size = float(near.max()) / _NEAR**own  # of δ at the radius
        return powers - own, fit.T / size

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        delta, rise = with_gradient(self._domain.surrogate, site.x)
        delta, rise = delta.relu(), rise.T * site.length
        parts = [self._one(site, i, delta, rise) for i in range(len(self._junctions))]
        return Inputs.join([part[0] for part in parts]), Shapes.join([part[1] for part in parts])

    def _one(self, site: Site, i: int, delta: Tensor, rise: Tensor) -> tuple[Inputs, Shapes]:
        junction = self._junctions[i]
        log_size, turn, outward, around = junction.polar(site.x)
        outward, around = outward * site.length, around * site.length

        def wave(power: float, frequency: float, shift: float = 0.0) -> tuple[Tensor, Tensor]:
            size, phase = (power * log_size).exp(), junction.phase_of(frequency, turn) - shift
            slope = power * phase.cos() * outward - frequency * phase.sin() * around
            return size * phase.cos(), size * slope

        # A steeper input, times a field, would give the flux a divergence that is not in L².
        inputs = [wave(1, junction.powers[0], shift) for shift in (0, math.pi / 2)]
        values, gradients = map(torch.stack, zip(*inputs, strict=True))
        fields = torch.stack([wave(power, power)[1] for power in junction.powers])
        share = 2 * turn / junction.angle
        within, basis = share.abs() < 1, _monomials(share.clamp(-1, 1))
        profiles, powers = self.profiles[i].to(turn.dtype), self.powers[i, :, None].to(turn.dtype)
        degrees = torch.arange(1, _DEGREE + 1, device=turn.device)
        slopes = (profiles[:, 1:] * degrees) @ basis[:, :-1].T * within * (2 / junction.angle)
        size = (powers * log_size).exp()
        factor = size * (profiles @ basis.T)
        slope = (powers * factor)[:, None] * outward + (size * slopes)[:, None] * around
        shapes = Shapes(
            delta * factor, delta * slope + factor[:, None] * (rise + delta * site.decay)
        )
        return Inputs(values, gradients, fields / site.scale, torch.zeros_like(values)), shapes


def _monomials(t: Tensor) -> Tensor:
    return torch.stack([t**k for k in range(_DEGREE + 1)], 1)


def _levelled(junction: Junction, length: float) -> Junction:
    """So that the functions are of size 1 all over the domain."""
    reach = _SATURATION * junction.radius
    if junction.angle < _CLEAR and reach < min(2 * length, junction.cut or math.inf):
        return replace(junction, cut=reach)
    return replace(junction, radius=max(junction.radius, min(junction.cut or length, length) / 2))
