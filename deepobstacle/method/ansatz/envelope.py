"""The size that a solution has away from its peaks, in three dimensions and more."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from deepobstacle.method.features.potential import Potential
from deepobstacle.method.survey.survey import Survey
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Domain

_MOST_RISE = 12  # of E inside a peak, over its height at the rim


def envelope(
    x: Tensor, survey: Survey, domain: Domain, potentials: Mapping[int, Potential]
) -> tuple[Tensor, Tensor]:
    """E [N], the decay that harmonic functions have away from the peaks, and ∇log E [d, N].
    Peaks with unequal axes have `potentials`, by their places in the survey."""
    d = domain.d
    total = torch.full_like(x[:, 0], survey.background / survey.unit + 1e-150)
    gradient = torch.zeros_like(x.T)
    for index, peak in enumerate(survey.peaks):
        # Inside the peak E levels off: u is on the obstacle there, and the flux hardly grows.
        cap = peak.height / min(peak.top, _MOST_RISE * peak.height)
        if index in potentials:
            log, rise, _ = potentials[index](x)
            inner = (log + math.log(cap)).sigmoid()
            value = peak.height / survey.unit / cap * inner
            total, gradient = total + value, gradient + value * (1 - inner) * domain.length * rise
            continue
        offset = (x - placed(peak.center, x)).T / peak.radius
        squared = offset.square().sum(0)
        # For d = 3 the power r^(d−2) would put a cone at the centre.
        soft = squared + (0.25 if d == 3 else 1e-30)
        far = (soft ** (d / 2 - 1)).clamp_max(1e150)
        value = peak.height / survey.unit / (cap + far)
        total = total + value
        slope = value * (far / (cap + far)) * (d - 2) / soft * (domain.length / peak.radius)
        gradient = gradient - slope * offset
    return total, gradient / total
