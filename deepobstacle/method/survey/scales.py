"""The rough size of the solution, for any operator and boundary condition."""

import math

import torch
from torch import Tensor

from deepobstacle.method.survey.timing import departure, find_breaks
from deepobstacle.problem.domains import Cylinder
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
    values = values_of(lift, x)
    rate = relaxation(problem, x) + operator.capacity / (problem.duration or 1.0)
    size = _raised(problem, lift, x, rate) + float(values.std())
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


def time_to_act(problem: Problem, point: Tensor) -> float:
    """The most by which a unit load raises u between the breaks around this point."""
    if problem.duration is None:
        return math.inf
    edges = _edges(problem, problem.duration)
    around = (edges[:-1] <= point[-1]) & (point[-1] <= edges[1:])
    return float(edges.diff()[around].max()) / problem.operator.capacity


def _edges(problem: Problem, duration: float) -> Tensor:
    breaks = find_breaks(problem, duration)
    return torch.cat([breaks.new_zeros(1), breaks, breaks.new_full((1,), duration)])


def _load(problem: Problem, lift: Function, x: Tensor) -> Tensor:
    """The size of what the load and the lift leave unbalanced."""
    values, slopes = with_gradient(lift, x)
    slopes[:, problem.space.d :] = 0  # a change in time counts in the lift's spread
    return (values_of(problem.force, x) - problem.operator.lower_order(x, values, slopes)).abs()


def _raised(problem: Problem, lift: Function, x: Tensor, rate: float) -> float:
    """By the load. Each interval between breaks gets points, since random ones miss a pulse."""
    if problem.duration is None:
        return float(_load(problem, lift, x).mean()) / rate
    edges = _edges(problem, problem.duration)
    lengths = edges.diff()
    x = x[: len(x) // len(lengths) * len(lengths)].view(len(lengths), -1, x.shape[1]).clone()
    x[..., -1] = edges[:-1, None] + lengths[:, None] * x[..., -1] / problem.duration
    loads = _load(problem, lift, x.flatten(0, 1)).view(len(lengths), -1).mean(1)
    pulses = loads / (rate + problem.operator.capacity / lengths)
    return max(float(loads @ lengths) / problem.duration / rate, float(pulses.max()))
