"""The network of a stopping problem, and what it does along paths."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from deepobstacle.method.ansatz.batch import map_tensors
from deepobstacle.method.networks.jet import LOW_DIMENSION
from deepobstacle.method.networks.network import Network
from deepobstacle.method.settings import ArchitectureSettings
from deepobstacle.method.stopping.features import Features, Reading
from deepobstacle.method.stopping.paths import Paths
from deepobstacle.method.stopping.survey import Survey
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.stopping.option import Option, Schedule
from deepobstacle.problem.streams import Stream

FEW_STEPS = 64
"""Up to so many dates, waiting is worth clearly more or less than stopping, and an expectation
over each step is cheap enough to simulate."""
_SHARPNESS = 8.0  # of the odds of stopping, against the network's output


@dataclass
class PathBatch:
    """Paths with everything about them that does not depend on the weights."""

    reading: Reading  # [K, N, ...]: at the start of each step
    last: Tensor  # [1, N]: the payoff at the end
    weight: Tensor  # [1, N]

    def part(self, start: int, stop: int) -> "PathBatch":
        return map_tensors(lambda tensor: tensor[:, start:stop], self)


@dataclass
class Heads:
    premium: Tensor  # the value of waiting less the payoff, in the survey's unit
    odds: Tensor  # the logarithm of those that stopping is better
    holdings: Tensor  # [moves, points]
    hedge: Tensor | None  # the gain in the coming step, in the survey's unit; its mean is 0


@dataclass
class Walk:
    """Along paths. Values are discounted to t = 0, and in the user's units."""

    heads: Heads  # [K, N]
    payoffs: Tensor  # [K + 1, N]
    gains: Tensor  # [K + 1, N]: the hedge's so far, a martingale
    stops: Tensor  # [K + 1, N]: whether the rule stops there

    @property
    def stopped(self) -> Tensor:
        """[K + 1, N]: the first step from each one on at which the rule stops."""
        steps = torch.arange(len(self.stops), device=self.stops.device)[:, None]
        return torch.where(self.stops, steps, len(steps)).flip(0).cummin(0).values.flip(0)


def _silu(z: Tensor) -> tuple[Tensor, Tensor]:
    """No derivative by the inputs is needed, so there is no slope."""
    return nn.functional.silu(z), z


class StoppingModel(nn.Module):
    typical_energy = 1.0

    def __init__(
        self,
        option: Option,
        survey: Survey,
        schedule: Schedule,
        settings: ArchitectureSettings,
        seed: int,
    ):
        super().__init__()
        self.option, self.survey, self.schedule = option, survey, schedule
        self.features = Features(option, survey)
        self.sparse = option.leaps and schedule.steps <= FEW_STEPS
        x = at_time(option.process.start[None], 0.0)
        sample = self.features.read(x, torch.float64, x[:, :-1], x[:, -1])
        assert sample.moves is not None
        self._sizes = [1, sample.shapes.shape[1], sample.moves.shape[1]]
        hidden = [settings.width] * (
            settings.depth or (3 if option.process.d <= LOW_DIMENSION else 2)
        )
        sizes = [sample.inputs.shape[1], *hidden, sum(self._sizes)]
        self.network = Network(sizes, [_silu] * len(hidden), Stream(seed, "weights"))
        with torch.no_grad():
            self.network.layers[-1].zero_()

    @property
    def dtype(self) -> torch.dtype:
        return next(self.parameters()).dtype

    def batch(self, paths: Paths) -> PathBatch:
        points, shape = paths.points, paths.shocks.shape[:2]
        spans = points[..., -1].diff(dim=0).flatten()
        sources = None
        if paths.stride > 1:
            sources = points[torch.arange(shape[0]) // paths.stride * paths.stride].flatten(0, 1)
        starts, shocks = points[:-1].flatten(0, 1), paths.shocks.flatten(0, 1)
        reading = self.features.read(starts, self.dtype, shocks, spans, sources=sources)
        last = self.option.payoff(points[-1])[None].detach()
        weight = torch.full_like(last, 1 / paths.count)
        return PathBatch(
            map_tensors(lambda t: t.detach().unflatten(0, shape), reading), last, weight
        )

    def forward(self, reading: Reading) -> Heads:
        shape = reading.payoff.shape
        outputs = self.network(reading.inputs.flatten(0, -2).T).outputs
        odds, factors, holdings = outputs.split(self._sizes)

        def total(weights: Tensor, columns: Tensor) -> Tensor:
            return (weights * columns.flatten(0, -2).T).sum(0).view(shape)

        hedge = None if reading.moves is None else total(holdings, reading.moves)
        return Heads(total(factors, reading.shapes), _SHARPNESS * odds.view(shape), holdings, hedge)

    def stops(self, reading: Reading, heads: Heads) -> Tensor:
        """The rule, where stopping is allowed.

        Between close dates the premium is below the network's error wherever stopping is right,
        so its sign says nothing. The odds are trained on the sign alone.
        """
        better = heads.premium <= 0 if self.sparse else heads.odds > 0
        return better & (reading.payoff > 0) if self.survey.nonnegative else better

    def firmness(self, heads: Heads) -> Tensor:
        """How far the rule is from changing its mind."""
        return (heads.premium if self.sparse else heads.odds).abs()

    def discounts(self, schedule: Schedule, device: torch.device) -> Tensor:
        """[K + 1, 1]."""
        return (-self.option.rate * placed(schedule.times, device)).exp()[:, None]

    def walk(self, batch: PathBatch, schedule: Schedule) -> Walk:
        heads, device = self.forward(batch.reading), batch.last.device
        assert heads.hedge is not None
        discounts = self.discounts(schedule, device)
        gains = (heads.hedge * (self.survey.unit * discounts[:-1])).cumsum(0)
        stops = self.stops(batch.reading, heads) & placed(schedule.allowed, device)[:-1, None]
        return Walk(
            heads,
            torch.cat([batch.reading.payoff, batch.last]) * discounts,
            torch.cat([torch.zeros_like(batch.last), gains]),
            torch.cat([stops, torch.ones_like(stops[:1])]),
        )
