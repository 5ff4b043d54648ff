"""The two bounds on the price. docs/stopping.md has the argument.

Any rule earns at most the price. For any martingale M from 0, the price is at most the mean of
the largest value that the discounted payoff less M takes on a path.
"""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from deepobstacle.analysis.stopping.simulation import Simulation, earned
from deepobstacle.analysis.stopping.tally import JointTally, Tally, margin
from deepobstacle.method.stopping.blocks import gradient_of
from deepobstacle.method.stopping.model import Walk
from deepobstacle.method.stopping.paths import Paths
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.stopping.option import COARSEST
from deepobstacle.problem.streams import Stream

STRIDE = 4  # a grid is compared with one of so much longer steps
# What a grid misses of a path's maximum falls like √step at worst, so by half from one grid to
# the next, and all further grids then add as much as the last did. This allows for a fall to 0.6.
BETWEEN_DATES = 1.5
# Euler's bias falls like the step, so steps 8 times as long change the value by 7 times the bias.
# The allowance is a third of that change, which covers a fall as slow as step^(2/3).
_EULER_STRIDE, _EULER_ALLOWANCE = 8, 1 / 3
_EULER_SHARE = 2  # one path in so many is also taken in longer steps
_ROUNDING = 1e-6  # of the value: single precision in the shocks and the hedge


@dataclass
class Sizes:
    paths: int
    outer: int  # paths along which expectations are simulated, if the dates are few
    pairs: int  # of steps in each of these
    euler: bool = True  # whether to measure the bias of Euler's steps, if there are any


@dataclass
class Samples:
    """Each has one number for a path. A tally that does not apply stays empty."""

    earned: Tally = field(default_factory=Tally)  # by the rule, hedged
    best: Tally = field(default_factory=Tally)  # the maximum, on the same paths
    gap: Tally = field(default_factory=Tally)  # the maximum less the rule's, on paths of its own
    finer: Tally = field(default_factory=Tally)  # the maximum less that on a thinned grid
    coarser: Tally = field(default_factory=Tally)  # the same, one thinning further
    euler: Tally = field(default_factory=Tally)  # `earned` less that with longer steps
    paid: Tally = field(default_factory=Tally)  # the size of the rule's payoff, unhedged
    exercised: Tally = field(default_factory=Tally)  # [at all, before the end]
    slopes: JointTally = field(default_factory=JointTally)  # [d]: the payoff's, by the start


@dataclass
class Interval:
    value: float
    lower: float
    upper: float
    gap: float  # between the bounds, before any margin for noise or for Euler's steps
    euler: float  # by which those widen the interval
    at_once: bool  # whether the best that was found is to stop at t = 0


def sample(simulation: Simulation, sizes: Sizes, stream: Stream, slopes: bool = False) -> Samples:
    found, option, sparse = Samples(), simulation.option, simulation.model.sparse
    for shocks in simulation.shocks(sizes.paths, stream):
        earnings = []
        for paths, walk in simulation.walks(simulation.sampler.along(shocks)):
            earnings.append(earned(walk))
            _add_outcome(found, simulation, paths, walk, slopes)
            if not sparse:
                _add_best(found, simulation, _candidates(simulation, walk, walk.gains), walk)
        found.earned.add(torch.cat(earnings))
        if sizes.euler and not option.process.exact:
            some = math.ceil(shocks.shape[1] / _EULER_SHARE)
            coarse = simulation.sampler.along(shocks[:, :some], stride=_EULER_STRIDE)
            found.euler.add(torch.cat(earnings)[:some] - simulation.earnings(coarse))
    if sparse and simulation.schedule.allowed[1:].sum() > 1:
        for shocks in simulation.shocks(sizes.outer, stream):
            for paths, walk in simulation.walks(simulation.sampler.along(shocks)):
                walk.gains = simulation.nested_gains(paths, sizes.pairs, stream)
                best = _candidates(simulation, walk, walk.gains).amax(0)
                found.gap.add(best - earned(walk))
    return found


def _add_outcome(
    found: Samples, simulation: Simulation, paths: Paths, walk: Walk, slopes: bool
) -> None:
    step, option = walk.stopped[1], simulation.option
    rows, early = torch.arange(len(step)), step < simulation.schedule.steps
    paid = walk.payoffs[step, rows]
    found.paid.add(paid.abs())
    found.exercised.add(torch.stack([early | (paid > 0), early], 1).double())
    if slopes:  # for a geometric process, in which a state is proportional to its start
        with torch.enable_grad():
            x = paths.points[step, rows].requires_grad_()
            gradient = gradient_of(option.payoff(x) * (-option.rate * x[:, -1]).exp(), x)
        found.slopes.add(gradient * x[:, :-1] / option.process.start)


def _candidates(simulation: Simulation, walk: Walk, gains: Tensor) -> Tensor:
    """[K + 1, N]: the payoff less the martingale, and −∞ where stopping need not be considered.

    Stopping for nothing beats waiting to the end only by what the end may cost.
    """
    values, open_ = walk.payoffs - gains, simulation.schedule.allowed[:, None].clone()
    open_[0] &= simulation.option.dates is None  # a date at t = 0 is decided without simulation
    if simulation.model.survey.nonnegative:
        open_ = open_ & (walk.payoffs > 0)
        open_[-1] = True
        values = values + (-walk.payoffs[-1]).relu()
    return values.masked_fill(~open_, -torch.inf)


def _add_best(found: Samples, simulation: Simulation, candidates: Tensor, walk: Walk) -> None:
    best = candidates.amax(0)
    if simulation.option.dates is None:
        ends = torch.maximum(candidates[0], candidates[-1])
        # Thinned to every nth date, as a mean over the n ways of doing so.
        finer, coarser = (
            candidates[1:].unflatten(0, (-1, n)).amax(0).maximum(ends).mean(0)
            for n in (STRIDE, COARSEST)
        )
        found.finer.add(best - finer)
        found.coarser.add(finer - coarser)
        best = best + BETWEEN_DATES * (best - finer)
    found.best.add(best)


def interval(simulation: Simulation, found: Samples, confidence: float) -> Interval:
    """The risk is shared equally between the two bounds and, if there is one, Euler's bias."""
    option, rule = simulation.option, found.earned
    risk = (1 - confidence) / (3 if found.euler.count else 2)
    bias = down = up = 0.0
    if found.euler.count:
        change, noise = found.euler.mean, margin(risk / 2, found.euler)
        bias = -change / (_EULER_STRIDE - 1)
        down, up = (_EULER_ALLOWANCE * max(0.0, noise + sign * change) for sign in (-1, 1))
    if found.best.count:
        gap, above = found.best.mean - rule.mean, margin(risk, found.best)
    elif found.gap.count:
        gap, above = found.gap.mean, margin(risk, rule, found.gap, unseen=rule.deviation)
    else:
        gap, above = 0.0, margin(risk, rule)
    spare = _ROUNDING * abs(rule.mean)
    below, above = margin(risk, rule) + down + spare, above + up + spare
    ends = [rule.mean - bias, rule.mean - below, rule.mean + gap + above]
    now = -math.inf
    if simulation.schedule.allowed[0]:
        now = float(option.payoff(at_time(option.process.start[None], 0.0)))
    value, lower, upper = (max(end, now) for end in ends)
    gap = max(0.0, rule.mean + gap - max(rule.mean, now))
    return Interval(value, lower, max(upper, value), gap, down + up, now >= rule.mean)
