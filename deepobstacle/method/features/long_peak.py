"""As for a round peak, but from the potential of one with unequal axes."""

import math

from torch.nn.functional import softplus

from deepobstacle.method.features.base import Inputs, Shapes, Site, gain
from deepobstacle.method.features.peak import PeakFeature
from deepobstacle.method.features.potential import Potential
from deepobstacle.method.survey.peaks import Peak
from deepobstacle.problem.domains import Domain

_LINEAR = 40  # from here softplus is its argument, to the last bit
_CAP = 0.5  # inside the peak, the field is that of a potential of about 1 over this


class LongPeakFeature(PeakFeature):
    def __init__(self, peak: Peak, domain: Domain):
        super().__init__(peak)
        self._potential = Potential(peak, domain.reach(peak.center))

    def fixed(self, site: Site) -> tuple[Inputs, Shapes]:
        peak, d = self._peak, site.x.shape[1]
        log, slope, bend = self._potential(site.x)
        slope, bend, power = slope * site.length, bend * site.length**2, -2 / (d - 2)
        factor = gain(d) / max(1.0, math.log1p((site.length / peak.radius) ** 2) / 3)
        inner = (log + math.log(_CAP)).sigmoid()
        size = peak.sign * peak.height / (site.unit * site.scale) * inner / _CAP
        inputs = Inputs(
            values=(factor * (softplus(power * log, threshold=_LINEAR) - math.log(2)))[None],
            gradients=(factor * power * (power * log).sigmoid() * slope)[None],
            fields=(size * slope)[None],
            divergences=(size * (bend - inner * slope.square().sum(0)))[None],
        )
        return inputs, Shapes.none(site.x)
