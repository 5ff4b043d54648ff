"""Means of independent samples, and how far they may be off."""

import math
from statistics import NormalDist

import torch
from torch import Tensor


class Tally:
    """Of numbers, or of vectors entry by entry. It holds sums only."""

    def __init__(self) -> None:
        self.count = 0
        self._origin = self._sum = self._squares = torch.zeros((), dtype=torch.float64)
        self._low, self._high = math.inf, -math.inf

    def add(self, samples: Tensor) -> None:
        if not self.count:
            self._origin = samples.mean(0)
        self.count, apart = self.count + len(samples), samples - self._origin
        self._sum, self._squares = self._sum + apart.sum(0), self._squares + apart.square().sum(0)
        self._low = min(self._low, float(samples.min()))
        self._high = max(self._high, float(samples.max()))

    @property
    def means(self) -> Tensor:
        return self._origin + self._sum / self.count

    @property
    def errors(self) -> Tensor:
        """The standard errors of the means."""
        squares = (self._squares - self._sum.square() / self.count).clamp_min(0)
        return (squares / (self.count * max(self.count - 1, 1))).sqrt()

    @property
    def mean(self) -> float:
        return float(self.means)

    @property
    def error(self) -> float:
        return float(self.errors)

    @property
    def deviation(self) -> float:
        return self.error * math.sqrt(self.count)

    @property
    def reach(self) -> float:
        """How far from the mean the furthest sample lies."""
        return max(self._high - self.mean, self.mean - self._low)


class JointTally(Tally):
    """Of vectors, with the products of their entries."""

    def __init__(self) -> None:
        super().__init__()
        self._products = torch.zeros((), dtype=torch.float64)

    def add(self, samples: Tensor) -> None:
        super().add(samples)
        apart = samples - self._origin
        self._products = self._products + apart.T @ apart

    @property
    def covariance(self) -> Tensor:
        """Of the means."""
        return (self._products - self._sum.outer(self._sum) / self.count) / self.count**2


def margin(risk: float, *tallies: Tally, unseen: float = 0.0) -> float:
    """The sum of the independent means errs by more, to one given side, with this probability.

    The second term is like that of the empirical Bernstein inequality. It covers the skew that
    the central limit leaves out, and cases too rare to have come up, if they are no larger than
    `unseen` or than those that did.
    """
    z = NormalDist().inv_cdf(1 - risk)
    rare = max(max(tally.reach, unseen) / tally.count for tally in tallies)
    return z * math.hypot(*(tally.error for tally in tallies)) + z * z * rare
