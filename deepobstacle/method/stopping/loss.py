"""What the training of a stopping problem minimises."""

import torch
from torch import Tensor

from deepobstacle.method.settings import LossSettings
from deepobstacle.method.stopping.model import PathBatch, StoppingModel
from deepobstacle.problem.constants import placed

_MEMORY = 0.97  # of the terms' sizes, from one step to the next
_LEAST_SIZE = 1e-9  # a term below this is rounding
_WEIGHTS = torch.tensor([1.0, 0.2, 1.0], dtype=torch.float64)  # `hedge` inherits the value's errors


class PathLoss:
    """Y is what waiting brings along a path, under the rule and less the hedge's gains.

    - value: (value of waiting − Y)². The hedge enters through Y, and takes out its noise.
    - hedge: the same over one step, which teaches the hedge with less noise still.
    - rule: the logistic loss of the odds, with each case weighed by |payoff − Y|. At its
      minimum the odds favour stopping exactly where the payoff exceeds the mean of Y.
    """

    names = ("value", "hedge", "rule")

    def __init__(self, device: torch.device):
        self.settings = LossSettings(log=False, balanced=False)
        self.balance = torch.zeros(len(self.names), dtype=torch.float64, device=device)
        """The recent size of each term, or 0 at first. Each counts relative to it."""

    def adapt(self, terms: Tensor) -> None:
        recent = self.balance.lerp(terms.mean(0), 1 - _MEMORY ** len(terms))
        self.balance = torch.where(self.balance > 0, recent, terms.mean(0))

    def integrands(self, model: StoppingModel, batch: PathBatch, progress: float) -> Tensor:
        schedule, device = model.schedule, batch.last.device
        walk, payoff = model.walk(batch, schedule), batch.reading.payoff
        units = model.survey.unit * model.discounts(schedule, device)[:-1]
        premium, hedge = walk.heads.premium, walk.heads.hedge
        assert hedge is not None
        later = (walk.payoffs - walk.gains).gather(0, walk.stopped[1:]) + walk.gains[:-1]
        earned = (later - walk.payoffs[:-1]) / units
        with torch.no_grad():
            waiting = torch.cat([walk.payoffs[:-1] + premium * units, walk.payoffs[-1:]])
            change = (torch.where(walk.stops, walk.payoffs, waiting)[1:] - waiting[:-1]) / units
            weight = 1 / (1 + payoff.abs() / model.survey.unit)  # large payoffs are noisy
            free = placed(schedule.allowed, device)[:-1, None].expand_as(payoff)
            stake = earned * (free & (payoff > 0) if model.survey.nonnegative else free)
        wrong = torch.nn.functional.softplus(walk.heads.odds * stake.sign().to(premium))
        terms = torch.stack(
            [
                (weight * (premium - earned).square()).mean(0),
                (weight * (change - hedge).square()).sum(0),
                (stake.abs() * wrong).mean(0) * (not model.sparse),
            ]
        )
        sizes = torch.where(self.balance > 0, self.balance + _LEAST_SIZE, 1)[:, None]
        factors = placed(_WEIGHTS, device)[:, None] / sizes
        return terms.detach() + (terms - terms.detach()) * factors  # so the curves show their sizes
