"""Groups of the network's inputs, each with the moves by which a change in them is hedged.

A move is a polynomial in a step's normal shocks whose mean is exactly zero, whatever the state.
So any sum of moves, with factors known before the step, makes a martingale. Tensors here have the
points on their first axis.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from deepobstacle.method.stopping.structure import Rivals
from deepobstacle.problem.constants import placed
from deepobstacle.problem.formula import VectorFormula
from deepobstacle.problem.stopping.process import Process

_SINGLE_RANKS = {True: 6, False: 12}  # by whether the assets are alike; the later ones are pooled
_POOL_GROWTH = 1.5
_PROMISE = 1.2  # flatter than the normal distribution function, since the leader moves too
_LEAST_REACH = 1e-6  # of the rivals' spread, for one without volatility
FAR = 30.0  # beyond, a sigmoid is constant to rounding
_PAIRED_RANKS, _PAIRED_AXES = 3, 5  # so many get the products of their moves


@dataclass
class Local:
    """The process at some points, in the network's type. With `shocks`, a step starts there."""

    points: Tensor  # float64
    dtype: torch.dtype
    drift: Tensor  # [N, d]; empty if no block needs it, as is the next
    volatility: Tensor
    shocks: Tensor | None  # [N, d], correlated
    root: Tensor  # of the step's length, [N, 1]
    left: Tensor  # the time to the horizon, [N, 1]


@dataclass
class Found:
    """Lists of [N, columns]. The moves are listed by their degree."""

    inputs: list[Tensor] = field(default_factory=list)
    moves: tuple[list[Tensor], ...] = field(default_factory=lambda: ([], [], []))

    def add_products(self, moves: Tensor, covariance: Tensor) -> None:
        """Of each pair of moves [N, J], with their covariance [N, J, J]."""
        for j in range(moves.shape[1]):
            self.moves[1].append(moves[:, j:] * moves[:, j, None] - covariance[:, j, j:])


def gradient_of(values: Tensor, points: Tensor, differentiable: bool = False) -> Tensor:
    """Of the sum of the values, with respect to the states; 0 where it is not finite."""
    if not values.requires_grad:
        return torch.zeros_like(points[:, :-1])
    (gradient,) = torch.autograd.grad(
        values.sum(), points, retain_graph=True, create_graph=differentiable, materialize_grads=True
    )
    return gradient[:, :-1].nan_to_num(0.0, 0.0, 0.0)


def add_levels(found: Found, local: Local, process: Process, slopes: Tensor, traits: bool) -> None:
    """For numbers such as a basket's value, whose gradients are `slopes` [N, J, d]. With `traits`
    their own drift and volatility are inputs: all that matters of the assets, for a short time.
    """
    exposures = slopes * local.volatility[:, None]
    mixed = process.correlation.times(exposures)
    covariance = torch.stack([(exposures * row[:, None]).sum(2) for row in mixed.unbind(1)], 1)
    variance = covariance.diagonal(dim1=1, dim2=2)
    if traits:
        found.inputs += [variance.clamp_min(1e-20).sqrt(), (slopes * local.drift[:, None]).sum(2)]
    if local.shocks is not None:
        moves = (exposures * local.shocks[:, None]).sum(2) * local.root
        found.moves[0].append(moves)
        found.add_products(moves, covariance * local.root[:, None].square())
        found.moves[2].append(moves * (moves.square() - 3 * variance * local.root.square()))


class Axes:
    """Coordinates as they are."""

    def __init__(self, process: Process, axes: list[int], spreads: Tensor):
        self._axes, self._geometric = torch.tensor(axes), process.geometric
        self._scales = 1 / spreads[axes]
        self._correlation = process.correlation.matrix[axes][:, axes]

    def add(self, found: Found, local: Local) -> None:
        axes = placed(self._axes, local.points.device)
        x = local.points[:, axes]
        found.inputs.append(x.clamp_min(1e-300).log() if self._geometric else x)
        if local.shocks is None:
            return
        sizes = local.volatility[:, axes] * local.root * placed(self._scales, local.root)
        moves = sizes * local.shocks[:, axes]
        found.moves[0].append(moves)
        if len(axes) <= _PAIRED_AXES:
            found.add_products(moves, _covariance(sizes, placed(self._correlation, sizes)))
        else:
            found.moves[1].append(moves.square() - sizes.square())


class Ranking:
    """Rivals in their order. Unless they are `alike`, each brings its own parameters along."""

    def __init__(self, process: Process, rivals: Rivals, alike: bool, spread: float):
        self._process, self._sign, self.alike, self._spread = process, rivals.sign, alike, spread
        self._vector, self._plain = VectorFormula(rivals.vector), rivals.vector.operation == "X"
        owners = list(rivals.owners)
        self._owners = torch.tensor(owners)
        self._correlation = process.correlation.matrix[owners][:, owners]
        self._pools = _pools(len(owners), _SINGLE_RANKS[alike])

    def _own(self, columns: Tensor) -> Tensor:
        return columns if self._plain else columns[:, placed(self._owners, columns.device)]

    def add(self, found: Found, local: Local) -> None:
        values = (self._vector(local.points) * -self._sign).to(local.dtype)
        pools = placed(self._pools, values)
        if self.alike and local.shocks is None and values.is_cpu and not values.requires_grad:
            found.inputs.append(torch.from_numpy(np.sort(values.numpy())) @ pools)
            return
        volatility, drift = self._own(local.volatility), self._own(local.drift)
        if not self._plain:
            with torch.enable_grad():
                points = local.points.detach().requires_grad_()
                slopes = self._own(gradient_of(self._vector(points), points)).to(values)
            volatility, drift = volatility * slopes, drift * slopes
        if self.alike:
            order = _order(values.detach())
            found.inputs.append(values.gather(1, order) @ pools)
        else:
            order = self._add_unlike(found, local, values, drift, volatility)
        if local.shocks is not None:
            sizes = volatility.gather(1, order) * (local.root / self._spread)
            moves = sizes * self._own(local.shocks).gather(1, order)
            found.moves[0].append(moves @ pools)
            found.moves[1].append((moves.square() - sizes.square()) @ pools[:, _PAIRED_RANKS:])
            first = order[:, :_PAIRED_RANKS]
            among = placed(self._correlation, values)[first[:, :, None], first[:, None]]
            moves, sizes = moves[:, :_PAIRED_RANKS], sizes[:, :_PAIRED_RANKS]
            found.add_products(moves, _covariance(sizes, among))
            found.moves[2].append(moves * (moves.square() - 3 * sizes.square()))

    def _add_unlike(
        self, found: Found, local: Local, values: Tensor, drift: Tensor, volatility: Tensor
    ) -> Tensor:
        """Returns the order, which is by promise: about what a rival may yet gain on the leader.
        The best of the `values` is the least."""
        process, pools = self._process, placed(self._pools, values)
        best, leader = values.min(1, keepdim=True)
        reach = volatility.abs() * local.left.sqrt() + _LEAST_REACH * self._spread
        lag = (best - values + self._sign * drift * local.left) / reach
        promise = (_PROMISE * lag).clamp_min(-FAR).sigmoid() * reach
        order = _order(-promise.detach())
        if process.geometric:
            states = self._own(local.points[:, :-1]).to(values).clamp_min(1e-30)
            drift, volatility = drift / states, volatility / states
        traits = [values, promise, volatility]
        if not process.correlation.uniform:
            correlation = placed(self._correlation, values)
            traits += [correlation[leader[:, 0]], correlation.mean(0).expand_as(values)]
        found.inputs += [trait.gather(1, order) @ pools for trait in traits]
        found.inputs += [volatility.gather(1, leader), drift.gather(1, leader), best]
        found.inputs.append(promise.sum(1, keepdim=True))
        return order


def _covariance(sizes: Tensor, correlation: Tensor) -> Tensor:
    return sizes[:, :, None] * correlation * sizes[:, None]


def _order(values: Tensor) -> Tensor:
    """Numpy sorts short rows several times as fast as torch."""
    return torch.from_numpy(values.numpy().argsort()) if values.is_cpu else values.argsort(1)


def _pools(count: int, single: int) -> Tensor:
    """[count, pools]: takes the mean over each group of neighbouring ranks."""
    ends = list(range(min(single, count) + 1))
    while ends[-1] < count:
        ends.append(min(count, math.ceil(_POOL_GROWTH * ends[-1])))
    pools = torch.zeros(count, len(ends) - 1, dtype=torch.float64)
    for column, (begin, end) in enumerate(zip(ends, ends[1:], strict=False)):
        pools[begin:end, column] = 1 / (end - begin)
    return pools
