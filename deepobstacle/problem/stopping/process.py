"""The processes. A point is a state with its time as a further, last column, in float64."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.stopping.correlation import Correlation

Field = Callable[[Tensor], Tensor]
"""From points [N, d + 1] to [N, d], or to [N, 1] if all entries are the same."""

_CELLS = 2**15  # in which parameters that depend on time are integrated


class Process(ABC):
    """dXᵢ = driftᵢ dt + volatilityᵢ dWᵢ."""

    exact = False  # whether a step of any length has the true law
    geometric = False  # whether each Xᵢ grows by factors that do not depend on the state

    def __init__(self, start: Tensor, correlation: Correlation):
        self.start, self.correlation, self.d = start, correlation, len(start)

    @abstractmethod
    def coefficients(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The drift and the volatility, each [N, d]."""

    @abstractmethod
    def paths(self, start: Tensor, times: Tensor, shocks: Tensor, stride: int = 1) -> Tensor:
        """Points [K + 1, N, d + 1], from states [N, d], times [K + 1, N or 1] and correlated
        standard normals [K, N, d]. With a `stride` they have the error of so much longer steps.
        """

    def _unfilled(self, start: Tensor, times: Tensor, shocks: Tensor) -> Tensor:
        points = start.new_empty(len(times), shocks.shape[1], self.d + 1)
        points[0, :, :-1], points[..., -1] = start, times
        return points


class Diffusion(Process):
    """By Euler's steps."""

    def __init__(self, start: Tensor, correlation: Correlation, drift: Field, volatility: Field):
        super().__init__(start, correlation)
        self._drift, self._volatility = drift, volatility

    def coefficients(self, points: Tensor) -> tuple[Tensor, Tensor]:
        return self._drift(points).expand(-1, self.d), self._volatility(points).expand(-1, self.d)

    def paths(self, start: Tensor, times: Tensor, shocks: Tensor, stride: int = 1) -> Tensor:
        points, spans = self._unfilled(start, times, shocks), times.diff(dim=0)[..., None]
        states = points[..., :-1]
        for step, (span, move) in enumerate(zip(spans, shocks * spans.sqrt(), strict=True)):
            if step % stride == 0:
                drift, volatility = self._drift(points[step]), self._volatility(points[step])
            states[step + 1] = states[step].addcmul(drift, span).addcmul_(volatility, move)
        return points


class BlackScholes(Process):
    """`growth` and `volatility` are relative, and given at the `sample_times` or else once."""

    geometric = True

    def __init__(
        self,
        start: Tensor,
        correlation: Correlation,
        growth: Tensor,
        volatility: Tensor,
        horizon: float,
    ):
        super().__init__(start, correlation)
        self._rates = torch.stack(torch.broadcast_tensors(growth, volatility, start)[:2], 1)
        self._cell = horizon / len(self._rates)
        self._slopes = torch.stack([self._rates[:, 0], self._rates[:, 1].square()], 1)
        self._integrals = (self._slopes.cumsum(0) - self._slopes) * self._cell
        # Over a step, the correlation is that of the Wᵢ only if the volatilities move in step.
        shapes = torch.nn.functional.normalize(volatility[:, volatility.any(0)], dim=0)
        self.exact = correlation.factor is None or torch.allclose(shapes, shapes[:, :1], 1e-9, 0)

    @staticmethod
    def sample_times(horizon: float) -> Tensor:
        return (torch.arange(_CELLS, dtype=torch.float64) + 0.5) * (horizon / _CELLS)

    def _cells(self, times: Tensor) -> Tensor:
        return (times / self._cell).long().clamp(0, len(self._rates) - 1)

    def coefficients(self, points: Tensor) -> tuple[Tensor, Tensor]:
        rates, states = placed(self._rates, points), points[:, :-1]
        if len(rates) > 1:
            rates = rates[self._cells(points[:, -1])]
        return rates[:, 0] * states, rates[:, 1] * states

    def paths(self, start: Tensor, times: Tensor, shocks: Tensor, stride: int = 1) -> Tensor:
        cells = self._cells(times)
        within = (times - cells.to(times) * self._cell)[..., None, None]
        integrals = placed(self._integrals, times)[cells]
        integrals = integrals + placed(self._slopes, times)[cells] * within
        growth, variance = integrals.diff(dim=0).unbind(2)
        variance = variance.clamp_min(0)
        if stride > 1:
            spans = times.diff(dim=0)[..., None]
            pairs = zip(variance.split(stride), spans.split(stride), strict=True)
            variance = torch.cat([v.sum(0) * span / span.sum(0) for v, span in pairs])
        logs = torch.addcmul(growth - variance / 2, variance.sqrt(), shocks)
        for step in range(1, len(logs)):  # torch's cumsum is slow along the first axis
            logs[step] += logs[step - 1]
        points = self._unfilled(start, times, shocks)
        points[1:, :, :-1] = logs.exp_() * start
        return points
