"""Laws with exact densities, fitted to a cloud of points, from which to draw a domain's points.

In high d a domain is a vanishing part of its box. A radial law suits what is like an ellipsoid or
a shell, at any slant. A product suits a simplex, a rounded cube and other bounds on a sum.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains.base import log_ball_volume
from deepobstacle.problem.streams import Stream

_BINS = 48
_DEGREE = 5  # of a smoothed histogram's logarithm: the noise of d raw ones would multiply
_TAILS = 0.02  # the share of a law's points that fall beyond the cloud, to meet what it missed
_LEAST_SHARE = 0.03  # a law with less is not worth its time


@dataclass
class Histograms:
    """Independent numbers, each with a density that is constant between its `edges`."""

    edges: Tensor  # [M, K + 1]
    totals: Tensor  # [M, K + 1], the probability below each edge

    @staticmethod
    def fit(values: Tensor, lower: Tensor, upper: Tensor, smooth: bool = False) -> "Histograms":
        """To values [M, N], with a tail on each side that ends at lower or upper [M]."""
        hair = 1e-9 * (upper - lower)
        low = values.amin(1).clamp(lower + hair, upper - 3 * hair)
        high = values.amax(1).clamp(low + hair, upper - hair)
        steps = torch.linspace(0, 1, _BINS + 1, dtype=values.dtype)
        edges = torch.cat([lower[None], low.lerp(high, steps[:, None]), upper[None]]).T
        bins = ((values.T - low) / (high - low) * _BINS).T.long().clamp(0, _BINS - 1)
        mass = values.new_ones(len(values), _BINS).scatter_add_(1, bins, torch.ones_like(values))
        mass = _smoothed(mass - 0.5) if smooth else mass
        mass = mass / mass.sum(1, keepdim=True)
        # A tail is no denser than the bin beside it.
        widths = edges.diff()
        tails = mass[:, [0, -1]] * widths[:, [0, -1]] / widths[:, [1, -2]]
        tails = tails.clamp_max(_TAILS / len(values) / 2)
        totals = torch.cat([0 * tails[:, :1], tails[:, :1], mass, tails[:, 1:]], 1).cumsum(1)
        return Histograms(edges.contiguous(), totals / totals[:, -1:])

    def draw(self, n: int, stream: Stream) -> Tensor:
        edges, totals = placed(self.edges, stream.device), placed(self.totals, stream.device)
        bins = _bins(totals, stream.uniform(len(edges), n))
        return edges.gather(1, bins).lerp(edges.gather(1, bins + 1), stream.uniform(len(edges), n))

    def log_density(self, values: Tensor) -> Tensor:
        edges, totals = placed(self.edges, values), placed(self.totals, values)
        each = (totals.diff() / edges.diff()).log().gather(1, _bins(edges, values))
        within = (values >= edges[:, :1]) & (values <= edges[:, -1:])
        return torch.where(within, each, -torch.inf).sum(0)


def _smoothed(counts: Tensor) -> Tensor:
    basis = torch.linalg.vander(torch.linspace(-1, 1, _BINS, dtype=counts.dtype), N=_DEGREE + 1)
    weighted = counts[..., None] * basis
    fit = torch.linalg.solve(basis.T @ weighted, (weighted * counts.log()[..., None]).sum(1))
    smooth: Tensor = (fit @ basis.T).exp()
    return smooth.clamp(counts / 8, counts * 3)


def _bins(edges: Tensor, values: Tensor) -> Tensor:
    return (torch.searchsorted(edges, values.contiguous()) - 1).clamp(0, edges.shape[1] - 2)


@dataclass
class Radial:
    """center + matrix·(a uniform direction times a radius), with a histogram of radius^d."""

    center: Tensor
    matrix: Tensor
    inverse: Tensor
    log_volume: float  # of the image of the unit ball
    powers: Histograms

    @staticmethod
    def fit(cloud: Tensor, center: Tensor, matrix: Tensor) -> "Radial":
        d = len(center)
        radii = torch.linalg.solve(matrix, (cloud - center).T).norm(dim=0)
        size = radii.quantile(0.99)
        powers, matrix = ((radii / size) ** d).clamp_max(4)[None], matrix * size
        law = Histograms.fit(powers, powers.new_zeros(1), 8 * powers.amax(1))
        log_volume = log_ball_volume(d) + float(torch.linalg.slogdet(matrix).logabsdet)
        return Radial(center, matrix, matrix.inverse(), log_volume, law)

    def draw(self, n: int, stream: Stream) -> Tensor:
        d, device = len(self.center), stream.device
        local = stream.directions(n, d) * self.powers.draw(n, stream).T ** (1 / d)
        return placed(self.center, device) + local @ placed(self.matrix, device).T

    def log_density(self, x: Tensor) -> Tensor:
        local = (x - placed(self.center, x)) @ placed(self.inverse, x).T
        return self.powers.log_density(local.norm(dim=1)[None] ** x.shape[1]) - self.log_volume


@dataclass
class Product:
    axes: Histograms

    @staticmethod
    def uniform(lower: Tensor, upper: Tensor) -> "Product":
        totals = torch.stack([torch.zeros_like(lower), torch.ones_like(lower)], 1)
        return Product(Histograms(torch.stack([lower, upper], 1), totals))

    def draw(self, n: int, stream: Stream) -> Tensor:
        return self.axes.draw(n, stream).T

    def log_density(self, x: Tensor) -> Tensor:
        return self.axes.log_density(x.T)


Law = Radial | Product


@dataclass
class Mixture:
    laws: list[Law]
    shares: list[float]

    @staticmethod
    def fit(laws: list[Law], cloud: Tensor) -> "Mixture":
        """The likeliest shares, by expectation maximisation."""
        densities = torch.stack([law.log_density(cloud) for law in laws]).clamp_min(-1e9)
        shares = densities.new_full((len(laws),), 1 / len(laws))
        for _ in range(20):
            shares = (densities + shares.log()[:, None]).softmax(0).mean(1)
        kept = (shares >= _LEAST_SHARE).nonzero()[:, 0]
        return Mixture([laws[i] for i in kept], (shares[kept] / shares[kept].sum()).tolist())

    @staticmethod
    def join(parts: list["Mixture"], shares: list[float]) -> "Mixture":
        pairs = zip(parts, shares, strict=True)
        return Mixture(
            [law for part in parts for law in part.laws],
            [share * own for part, share in pairs for own in part.shares],
        )

    @staticmethod
    def restore(state: dict[str, Any]) -> "Mixture":
        laws: list[Law] = [
            Product(Histograms(**law["axes"]))
            if "axes" in law
            else Radial(**law | {"powers": Histograms(**law["powers"])})
            for law in state["laws"]
        ]
        return Mixture(laws, state["shares"])

    def draw(self, n: int, stream: Stream) -> Tensor:
        x, choice = self.laws[0].draw(n, stream), stream.uniform(n, 1)
        for index, law in enumerate(self.laws[1:], 1):
            x = torch.where(choice >= sum(self.shares[:index]), law.draw(n, stream), x)
        return x.contiguous()

    def log_density(self, x: Tensor) -> Tensor:
        pairs = zip(self.laws, self.shares, strict=True)
        return torch.stack([law.log_density(x) + math.log(s) for law, s in pairs]).logsumexp(0)
