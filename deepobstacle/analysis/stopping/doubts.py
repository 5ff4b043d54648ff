"""The cases in which the interval may miss more often than it says."""

import torch

from deepobstacle.analysis.stopping.interval import BETWEEN_DATES, Interval, Samples
from deepobstacle.analysis.stopping.simulation import Simulation
from deepobstacle.problem.formula import Formula, enclose, switches
from deepobstacle.problem.stopping.option import Option
from deepobstacle.problem.streams import Stream

_LEAST_CARRIERS = 50  # paths, in effect, on which the value rests
_CLEAR = 4.0  # standard errors
_NEGLIGIBLE = 0.05  # of the interval's width
_MOST_EULER = 0.02  # of the value: beyond, the steps are too long for their error to follow a law
_TAIL_PATHS, _TAIL_NUMBERS = 4096, 2**21  # at most, in the test of the process's tails
_TAIL_ERRORS = 6.0  # standard errors, by which the noise's mean may miss 0
_MOST_SPREAD = 3.0  # of a price's logarithm: beyond, one path in 700 carries half of its mean


def doubt(simulation: Simulation, found: Samples, result: Interval) -> str | None:
    """Why the interval cannot be vouched for, if so."""
    paid, width = found.paid, result.upper - result.lower
    certain, missed = _tails(simulation.option, simulation.model.schedule.steps)
    squares = paid.mean**2 + paid.deviation**2
    if not certain and paid.count * paid.mean**2 <= _LEAST_CARRIERS * squares:
        return (
            "the value comes from too few of the paths, so rarer ones may matter. Raise "
            "evaluation.points"
        )
    if missed:
        return "the process has so long a tail that the paths miss its mean. Check the volatility"
    if found.euler.count and abs(found.euler.mean) > max(
        _MOST_EULER * paid.mean, _CLEAR * found.euler.error
    ):
        return "the bias of Euler's steps is large, and is not covered. Raise process.steps"
    if simulation.option.dates is None:
        fall = BETWEEN_DATES / (1 + BETWEEN_DATES)
        excess = found.finer.mean - fall * found.coarser.mean
        noise = _CLEAR * (found.finer.error + fall * found.coarser.error)
        if excess > max(noise, _NEGLIGIBLE * width) or _hides_between_dates(simulation):
            return (
                "the payoff has features too narrow for the grid of times, so exercise between "
                "its dates is not covered. Raise process.steps, or list the dates under exercise"
            )
    return None


def _tails(option: Option, steps: int) -> tuple[bool, bool]:
    """Whether the process is not random at all, and whether its noise fails to average out."""
    process, stream = option.process, Stream(0, "tails")
    steps = 1 if process.geometric else steps
    times = torch.linspace(0, option.horizon, steps + 1, dtype=torch.float64)[:, None]
    count = min(_TAIL_PATHS, _TAIL_NUMBERS // (steps * process.d) + 16)
    points = process.paths(process.start, times, process.correlation.shocks(stream, steps, count))
    ends = points[-1, :, :-1]
    if process.geometric:
        return bool((ends == ends[0]).all()), bool((~(ends.log().std(0) < _MOST_SPREAD)).any())
    drift = process.coefficients(points[:-1].flatten(0, 1))[0].unflatten(0, (steps, count))
    noise = ends - process.start - drift.mean(0) * option.horizon
    least = _TAIL_ERRORS * noise.std(0) / count**0.5 + 1e-9 * ends.abs().mean(0)
    return bool((ends == ends[0]).all()), bool((noise.mean(0).abs() > least).any())


def _hides_between_dates(simulation: Simulation) -> bool:
    """Whether the payoff tests for equality, or switches on and off within one step."""
    d, times = simulation.option.process.d, simulation.schedule.times
    points = torch.nn.functional.pad(times[:, None], (d, 0))
    cells = []
    for switch in switches(simulation.option.payoff) or ():
        if switch.kind == "equality":
            return True
        if switch.kind == "jump" and switch.function.expression.axes == {d}:
            cells.append(_crossings(switch.function, points))
    return bool(cells) and bool((torch.stack(cells).sum(0) > 1).any())


def _crossings(switch: Formula, points: torch.Tensor) -> torch.Tensor:
    """For each step, how often a function of time may change its sign: 0, 1, or 2 for more."""
    bounds, values = enclose(switch, points[:-1], points[1:]), switch(points)
    assert bounds is not None
    inside = (bounds.low < 0) & (bounds.high > 0)
    return torch.where(values[:-1] * values[1:] <= 0, inside.long(), 2 * inside)
