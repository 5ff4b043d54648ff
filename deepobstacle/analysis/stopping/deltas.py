"""The price's derivatives by the start, by differences between paths with the same shocks."""

import torch
from torch import Tensor

from deepobstacle.analysis.stopping.simulation import Simulation
from deepobstacle.analysis.stopping.tally import JointTally, Tally
from deepobstacle.errors import InputError
from deepobstacle.method.stopping.model import StoppingModel
from deepobstacle.problem.formula import Formula
from deepobstacle.problem.streams import Stream

_SHIFT = 0.03  # of a coordinate's spread; the difference errs by about its square
_MOST_SHIFT = 0.02  # of a price, which must stay positive
_LEAST_PAIRS = 32
_MOST_SHIFTED = 4  # with more assets than this, the payoff's own slope is used if it can be


def takes_slopes(model: StoppingModel) -> bool:
    """The slope of the payoff where the rule stops gives all deltas from the same paths. It
    misses jumps, and says nothing on a ridge where the paths stop."""
    survey, option = model.survey, model.option
    known = isinstance(option.payoff, Formula) or survey.likeness is not None
    many = option.process.geometric and option.process.d > _MOST_SHIFTED and not survey.symmetric
    return many and known and not survey.jumps and (model.sparse or not survey.ridged)


def deltas(
    simulation: Simulation, pairs: int, stream: Stream, slopes: JointTally | None
) -> tuple[Tensor, Tensor]:
    """With their standard errors. The rule is near the best, so its own error cancels in a
    difference to first order. Assets that can be swapped are shifted together, and share alike."""
    process, survey = simulation.option.process, simulation.model.survey
    shifts = _SHIFT * survey.spreads
    if process.geometric:
        shifts = shifts.minimum(_MOST_SHIFT * process.start)
    if slopes is not None:
        # One difference, along the steepest way up, takes out the error that the slopes share.
        move, covariance = shifts * slopes.means.sign(), slopes.covariance
        change, error = _change(simulation, move, pairs, stream)
        shared = covariance @ move
        shares = (shared / (move @ shared)).nan_to_num(0.0, 0.0, 0.0)
        variances = (covariance.diag() - shares * shared).clamp_min(0) + (shares * error).square()
        return slopes.means + shares * (change - move @ slopes.means), variances.sqrt()
    moves = shifts.mean().expand(1, process.d) if survey.symmetric else shifts.diag()
    rows = [_change(simulation, move, pairs // len(moves), stream) / move.sum() for move in moves]
    means, errors = torch.stack(rows).expand(process.d, 2).T
    return means, errors


def _change(simulation: Simulation, move: Tensor, pairs: int, stream: Stream) -> Tensor:
    """In the price, if the start moves so, and its standard error."""
    change, start = Tally(), simulation.option.process.start
    try:
        for shocks in simulation.shocks(max(_LEAST_PAIRS, pairs), stream):
            up, down = (
                simulation.earnings(simulation.sampler.along(shocks, start + side * move), first=0)
                for side in (1, -1)
            )
            change.add((up - down) / 2)
    except InputError:  # the start is at the edge of where the formulas are defined
        return move.new_full((2,), torch.nan)
    return torch.stack([change.means, change.errors])
