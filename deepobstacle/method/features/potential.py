"""The potential of a source that is spread over a peak with unequal axes.

It is the time integral of a Gaussian that diffuses, taken as a sum. So it is smooth everywhere, has
exact derivatives, and is harmonic away from the peak. Stored weights depend on these formulas.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from deepobstacle.method.survey.peaks import Peak
from deepobstacle.problem.constants import placed

_SHRINK = 0.5  # of the least squared semi-axis: the source is confocal with the rim, and inside it
_STEP = 0.9  # in log time, as a share of the width √(2/d) that the integrand has there
_EARLIEST, _LATEST = 0.01, 30.0  # times the least variance, and the squared reach


class Values(NamedTuple):
    """Of the potential P, which is about 1 on the peak's rim."""

    log: Tensor  # log P, [N]
    slope: Tensor  # ∇P/P, [d, N]
    bend: Tensor  # ΔP/P, [N]


class Potential:
    def __init__(self, peak: Peak, reach: float):
        assert peak.axes is not None
        sizes, d = peak.axes.norm(dim=1), len(peak.axes)
        self._center, self._frame = peak.center, peak.axes / sizes[:, None]
        start = (sizes**2 - _SHRINK * sizes.min() ** 2) / (d + 2)
        ends = math.log(_EARLIEST * start.min()), math.log(_LATEST * reach**2)
        log_times = torch.arange(*ends, _STEP * math.sqrt(2 / d), dtype=torch.float64)
        self._rates = 1 / (start + log_times.exp()[:, None])  # [times, d]
        self._log_weights = log_times + self._rates.log().sum(1) / 2
        self._log_weights = self._log_weights - self(peak.center + peak.axes).log.mean()

    def __call__(self, x: Tensor) -> Values:
        frame, rates = placed(self._frame, x), placed(self._rates, x)
        y = frame @ (x - placed(self._center, x)).T
        terms = placed(self._log_weights, x)[:, None] - rates @ y.square() / 2
        shares = terms.softmax(0)
        bends = rates.square() @ y.square() - rates.sum(1, keepdim=True)
        return Values(
            terms.logsumexp(0), -frame.T @ (rates.T @ shares * y), (shares * bends).sum(0)
        )
