"""What the default ansatz knows about a point besides its coordinates.

Each feature s_k is an input of the network, and brings a vector field V_k that the flux may use.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from deepobstacle.method.survey.peaks import Peak
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.domains.corner import Corner


@dataclass
class Features:
    values: Tensor  # s_k, [K, N]
    gradients: Tensor  # ∇s_k, [K, d, N]
    fields: Tensor  # V_k, [K, d, N]
    divergences: Tensor  # div V_k, [K, N]


def join(parts: list[Features]) -> Features:
    return Features(
        *(torch.cat(group) for group in zip(*(vars(p).values() for p in parts), strict=True))
    )


def no_features(x: Tensor) -> Features:
    n, d = x.shape
    return Features(
        x.new_zeros(0, n), x.new_zeros(0, d, n), x.new_zeros(0, d, n), x.new_zeros(0, n)
    )


def _gain(d: int) -> float:
    """Around a peak everything changes over a length of ρ/d."""
    return max(1.0, d / 4)


def envelope(x: Tensor, survey: Survey, domain: Domain) -> tuple[Tensor, Tensor]:
    """E [N], the decay that harmonic functions have away from the peaks, and ∇log E [d, N]."""
    d = domain.d
    total = torch.full_like(x[:, 0], survey.background / survey.unit + 1e-150)
    gradient = torch.zeros_like(x.T)
    for peak in survey.peaks:
        offset = (x - peak.center.to(x)).T / peak.radius
        squared = offset.square().sum(0)
        # For d = 3 the power r^(d−2) would put a cone at the centre.
        soft = squared + (0.25 if d == 3 else 1e-30)
        far = (soft ** (d / 2 - 1)).clamp_max(1e150)
        # Inside the peak E levels off: u is on the obstacle there, and the flux hardly grows.
        cap = peak.height / min(peak.top, 12 * peak.height)
        value = peak.height / survey.unit / (cap + far)
        total = total + value
        slope = value * (far / (cap + far)) * (d - 2) / soft * (domain.length / peak.radius)
        gradient = gradient - slope * offset
    return total, gradient / total


def peak_features(x: Tensor, peak: Peak, length: float, unit: Tensor) -> Features:
    """The log distance from a peak, and the flux of a source spread over it."""
    d, rho = x.shape[1], peak.radius / length
    offset = (x - peak.center.to(x)).T / peak.radius
    squared = offset.square().sum(0)
    power = max(d, 2)
    far = (squared ** (power / 2)).clamp_max(1e150)
    size = -peak.sign * peak.height / unit * max(d - 2, 1) / rho / (0.5 + far)
    # A narrow peak's log distance has a wide range, which must not saturate the first layer.
    gain = _gain(d) / max(1.0, math.log1p(rho**-2) / 3)
    return Features(
        values=(gain * (squared.log1p() - math.log(2)))[None],
        gradients=(2 * gain / rho / (1 + squared) * offset)[None],
        fields=(size * offset)[None],
        divergences=(size / rho * (d - power + power * 0.5 / (0.5 + far)))[None],
    )


def corner_features(x: Tensor, corner: Corner, length: float, scale: Tensor) -> Features:
    """Two singular harmonic functions; their gradients are free of divergence."""
    values, gradients = corner.harmonics(x)
    gradients = gradients * length
    return Features(values, gradients, gradients / scale, torch.zeros_like(values))


def profile_features(
    values: Tensor, gradients: Tensor, laplacians: Tensor, decay: Tensor
) -> Features:
    """Functions that vanish on the boundary. The flux may use E times their gradients."""
    slopes = gradients / (1 + values.square()).sqrt()[:, None]
    return Features(values.asinh() - 1, slopes, gradients, laplacians + (gradients * decay).sum(1))


class Ellipsoid(nn.Module):
    """A feature like a peak's whose centre, axes and orientation are trained."""

    def __init__(self, center: Tensor, radius: float):
        super().__init__()
        d = len(center)
        self._radius = radius
        self.start: Tensor
        self.register_buffer("start", center[:, None].clone(), persistent=False)
        self.axes = nn.Parameter(torch.zeros(2, d, dtype=torch.float64))  # shifts; log stretches
        self.shear = nn.Parameter(torch.zeros(d, d, dtype=torch.float64))

    def forward(self, x: Tensor, size: float, decay: Tensor) -> Features:
        """At points [d, N]. V is `size` times the envelope, whose ∇log is `decay`, in magnitude."""
        d, rho = len(x), self._radius
        shift, stretch = self.axes
        matrix = (stretch.exp().diag() + self.shear * (0.5 / d**0.5)) / rho
        image = matrix @ (x - (self.start + shift[:, None] * (rho / d**0.5)))
        near = 1 / (1 + image.square().sum(0))
        half = (matrix.T @ image) * near  # ∇s/2 for s = log(1 + |image|²)
        spread = matrix.square().sum() * near + (half * (decay - 2 * half)).sum(0)
        return Features(
            values=(-_gain(d) * (2 * near).log())[None],
            gradients=(2 * _gain(d) * half)[None],
            fields=(2 * size * rho * half)[None],
            divergences=(2 * size * rho * spread)[None],
        )
