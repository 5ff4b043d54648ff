"""The log distance from a peak, and the flux of a source spread over it."""

import math

from torch import Tensor

from deepobstacle.method.features.base import Feature, Inputs, Shapes, Site, gain
from deepobstacle.method.survey.peaks import Peak
from deepobstacle.problem.constants import placed

_HARM = 30  # a fault does its harm over about √30 times its distance from the peak


class PeakFeature(Feature):
    starts_in_flux = True

    def __init__(self, peak: Peak):
        super().__init__()
        self._peak = peak

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        x, peak = site.x, self._peak
        d, rho = x.shape[1], peak.radius / site.length
        offset = (x - placed(peak.center, x)).T / peak.radius
        squared = offset.square().sum(0)
        power = max(d, 2)
        far = (squared ** (power / 2)).clamp_max(1e150)
        unit = site.unit * site.scale
        size = -peak.sign * peak.height / unit * max(d - 2, 1) / rho / (0.5 + far)
        # A narrow peak's log distance has a wide range, which must not saturate the first layer.
        factor = gain(d) / max(1.0, math.log1p(rho**-2) / 3)
        inputs = Inputs(
            values=(factor * (squared.log1p() - math.log(2)))[None],
            gradients=(2 * factor / rho / (1 + squared) * offset)[None],
            fields=(size * offset)[None],
            divergences=(size / rho * (d - power + power * 0.5 / (0.5 + far)))[None],
        )
        return inputs, Shapes.none(x)

    def narrowness(self, x: Tensor) -> Tensor:
        offset = x - placed(self._peak.center, x)
        return 1 / (_HARM * (self._peak.radius**2 + offset.square().sum(1)))
