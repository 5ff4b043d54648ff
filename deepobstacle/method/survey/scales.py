"""The rough size of the solution, for any operator and boundary condition."""

from itertools import pairwise

import torch
from torch import Tensor

from deepobstacle.method.survey.timing import departure, find_breaks
from deepobstacle.problem.domains import Cylinder
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.probes import Function, values_of, with_gradient
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.streams import Stream


def relaxation(problem: Problem, x: Tensor) -> float:
    """The load that holds up a solution of size 1, judged at points inside."""
    operator, space = problem.operator, problem.space
    rate = 1 / space.friedrichs**2
    if operator.velocity is not None:
        crossings = values_of(operator.velocity, x) / (2 * space.half_widths)
        rate += float(crossings.norm(dim=1).mean())
    if operator.reaction is not None:
        rate += float(values_of(operator.reaction, x).relu().median())
    return rate


def general_background(problem: Problem, lift: Function, x: Tensor, stream: Stream) -> float:
    """The size of u − lift that the load, the fluxes and the initial values bring about."""
    operator, domain = problem.operator, problem.domain
    values, slopes = with_gradient(lift, x)
    slopes[:, problem.space.d :] = 0  # a change in time counts in the spread
    load = (values_of(problem.force, x) - operator.lower_order(x, values, slopes)).abs().mean()
    rate = relaxation(problem, x) + operator.capacity / (problem.duration or 1.0)
    size = float(load) / rate + float(values.std())
    if problem.duration is not None:
        size += _pulse(problem, problem.duration, x[:256], rate)
    if problem.sides is not None:
        on, normal, log_weight = problem.sides.draw(1024, stream)
        on = domain.at_random_times(on, stream) if isinstance(domain, Cylinder) else on
        flux, transfer, obstacle = problem.sides.conditions(on, normal)
        given, real = values_of(lift, on), log_weight > -torch.inf
        pushed = (flux - transfer * given).abs() / (transfer.relu() + rate**0.5)
        size += float((pushed + (obstacle - given).relu())[real].square().mean().sqrt())
    if problem.initial is not None:
        start = values_of(lambda y: departure(problem, lift, y), x[:, :-1])
        size += float(start.square().mean().sqrt())
    return size if size > 1e-12 * float(values.abs().max()) else 0.0


def _pulse(problem: Problem, duration: float, x: Tensor, rate: float) -> float:
    """The most that the load does between two breaks, which random points may not meet."""
    effects = [0.0]
    for start, end in pairwise(find_breaks(problem, duration).tolist()):
        load = values_of(problem.force, at_time(x[:, :-1], (start + end) / 2)).abs().mean()
        effects.append(float(load) * min((end - start) / problem.operator.capacity, 1 / rate))
    return max(effects)
