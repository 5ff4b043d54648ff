"""Extends the boundary data inwards, where its formula may mean nothing."""

import math
from dataclasses import dataclass
from itertools import product

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.constants import placed
from deepobstacle.problem.domains import Box, Domain
from deepobstacle.problem.domains.outline import face_boxes
from deepobstacle.problem.formula import enclose
from deepobstacle.problem.probes import (
    Function,
    ascend,
    constant_of,
    find_jumps,
    values_of,
    with_gradient,
)
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.seams import RIM, Rays
from deepobstacle.problem.streams import Stream

# A tame formula is kept unless it has this many times a blend's energy.
_FORMULA_ENERGY = 1.5
_FORMULA_ENERGY_IN_TIME = 10.0  # a blend's polynomial follows the data's course in time poorly

_ROOT = 0.02  # of the data's spread: at a root, the slope times the distance falls below it


@dataclass
class Lift:
    """kind is `formula` (as it stands), `constant`, or `blend`: a polynomial that nearly fits the
    boundary values, plus the domain's blend of what it misses."""

    kind: str
    coefficients: Tensor

    def function(self, boundary: Function, domain: Domain) -> Function:
        if self.kind == "formula":
            return boundary
        if self.kind == "constant":
            value = float(self.coefficients[0])
            return lambda x: torch.full_like(x[:, 0], value)

        def fit(x: Tensor) -> Tensor:
            return _monomials(domain, x) @ placed(self.coefficients, x)

        def blended(x: Tensor) -> Tensor:
            points, weights = domain.blend(x)
            # Where a weight is zero its point need not be on the boundary.
            spare = placed(domain.boundary_anchor, x)
            points = torch.where(weights[..., None] != 0, points, spare).flatten(0, 1)
            return fit(x) + (weights * (boundary(points) - fit(points)).view_as(weights)).sum(1)

        return blended


def _monomials(domain: Domain, x: Tensor) -> Tensor:
    t = (x - placed(domain.center, x)) / placed(domain.half_widths, x)
    if domain.d > 3:
        return torch.cat([torch.ones_like(t[:, :1]), t, t.square()], 1)
    degree = {1: 1, 2: 6, 3: 4}[domain.d]
    powers = [[torch.ones_like(axis)] for axis in t.T]
    for axis, row in zip(t.T, powers, strict=True):
        for _ in range(degree):
            row.append(row[-1] * axis)
    terms = []
    for exponents in product(range(degree + 1), repeat=domain.d):
        if sum(exponents) <= degree:
            term = powers[0][exponents[0]]
            for row, exponent in zip(powers[1:], exponents[1:], strict=True):
                term = term * row[exponent] if exponent else term
            terms.append(term)
    return torch.stack(terms, 1)


def choose_lift(problem: Problem, scouts: Tensor, stream: Stream) -> Lift:
    """The formula itself if it is tame inside; otherwise only its boundary values are used."""
    boundary, domain, seams = problem.boundary, problem.domain, problem.seams["boundary"]
    as_it_stands = Lift("formula", torch.zeros(0, dtype=torch.float64))
    if constant_of(boundary) is not None:
        return as_it_stands
    edge = domain.boundary_points(4096, stream)
    values = values_of(boundary, edge)
    x = scouts[stream.indices(2048, len(scouts))]
    everywhere = torch.cat([values, values_of(boundary, problem.shore.points)])
    spread = float(everywhere.max() - everywhere.min())
    size = float(everywhere.abs().max() + values_of(boundary, x).abs().nan_to_num(0, 0).median())
    blend = Lift("blend", _fit(domain, edge, values, x))
    if spread <= 1e-13 * size:
        # Samples prove nothing, and a blend keeps whatever they have missed.
        proved = _spread_on_faces(boundary, domain) <= 1e-13 * size
        return Lift("constant", values.mean()[None]) if proved else blend
    step = 10 * RIM * domain.friedrichs
    tame = _is_finite(boundary, torch.cat([x, problem.probes("boundary")]))
    tame = tame and _jump(boundary, problem, x, seams.inner, step / 100, spread) is None
    tame = tame and not _has_pole(boundary, domain, x, spread)
    if tame and (problem.space.d > 3 or getattr(boundary, "blends_slowly", False)):
        return as_it_stands
    tame = tame and not getattr(boundary, "has_creases", False)  # where two parts meet
    blended = blend.function(boundary, domain)
    most = _FORMULA_ENERGY if problem.duration is None else _FORMULA_ENERGY_IN_TIME
    is_line = problem.extras and problem.space.d == 1  # between two ends, nothing beats a line
    if (
        tame
        and not is_line
        and _energy(problem, boundary, x) <= most * _energy(problem, blended, x)
    ):
        return as_it_stands
    if not _is_finite(blended, x[:256]):
        raise InputError(
            "boundary has no finite slope along the boundary. Guard it with where(...)."
        )
    count = 1024 if domain.d <= 3 else 32
    rim = seams.rim[stream.uniform(len(seams.rim.points)).argsort()[: 4 * count]]
    if (point := _jump(blended, problem, x[:count], rim, step, spread)) is not None:
        place = domain.show(domain.onto_boundary(point[None])[0])
        raise InputError(
            f"boundary jumps along the boundary near {place}, "
            "so no solution has finite energy. Replace the jump by a steep ramp, with clip(...)."
        )
    return blend


def _spread_on_faces(boundary: Function, domain: Domain) -> float:
    """A proved limit to how much the data varies on the boundary; only a box has one."""
    bounds = enclose(boundary, *face_boxes(domain)) if isinstance(domain, Box) else None
    if bounds is None or not bounds.defined.all():
        return math.inf
    return float(bounds.high.max() - bounds.low.min())


def jumps_inside(
    function: Function, domain: Domain, starts: Tensor, ends: Tensor
) -> tuple[Tensor, Tensor]:
    """Like find_jumps, without those on the boundary (a slit has two sides) or beyond it."""
    before, after = find_jumps(function, starts, ends)
    if not len(before):
        return before, after
    keep = domain.inside(before) & (domain.distance(before) > 1e-6 * domain.friedrichs)
    return before[keep], after[keep]


def _is_finite(function: Function, x: Tensor) -> bool:
    return all(part.isfinite().all() for part in with_gradient(function, x))


def _jump(
    function: Function, problem: Problem, x: Tensor, seams: Rays, step: float, spread: float
) -> Tensor | None:
    """A point at which the function jumps, inside, at a seam or on the way to the boundary."""
    domain, some = problem.domain, x[: len(x) // 4]
    edge = domain.onto_boundary(some)
    near_edge = edge.lerp(some, 1e-8)
    torn = (values_of(function, edge) - values_of(function, near_edge)).abs() > 1e-3 * spread
    if torn.any():
        return edge[torn][0]
    starts = torch.cat([near_edge, x[1::2], seams.at(-0.9 * step)])
    ends = torch.cat([some, x[::2], seams.at(step)])
    before, after = jumps_inside(function, domain, starts, ends)
    if len(before):  # where the data is flat, rounding looks like jumps
        before = before[
            (values_of(function, before) - values_of(function, after)).abs() > 1e-7 * spread
        ]
    return before[0] if len(before) else None


def _has_pole(function: Function, domain: Domain, x: Tensor, spread: float) -> bool:
    """Whether a climb finds a gradient far beyond those at the given points."""

    def steepness(y: Tensor) -> Tensor:
        return with_gradient(function, y)[1].norm(dim=1)

    slope = steepness(x)
    starts = x[slope.topk(16).indices]
    ends, steepest = ascend(steepness, starts, domain.inside, 0.05 * domain.length, rounds=40)
    # At a junction of values and a flux, a root is what the solution has too.
    steepest = steepest.masked_fill(steepest * domain.to_junctions(ends) < _ROOT * spread, 0)
    return bool(steepest.max() > 30 * slope.quantile(0.99))


def _energy(problem: Problem, function: Function, x: Tensor) -> float:
    return float(with_gradient(function, x)[1][:, : problem.space.d].square().sum(1).mean())


def _fit(domain: Domain, edge: Tensor, values: Tensor, x: Tensor) -> Tensor:
    """Least squares on the boundary; a little Dirichlet energy decides what that leaves open."""
    on_edge = _monomials(domain, edge)
    normal = on_edge.T @ on_edge / len(edge)
    if domain.d <= 3:
        for step in 1e-5 * domain.length * torch.eye(domain.d):
            slopes = (_monomials(domain, x + step) - _monomials(domain, x - step)) / 2e-5
            normal += 1e-4 * slopes.T @ slopes / len(x)
    normal += 1e-10 * torch.eye(len(normal))
    mean = values.mean()
    coefficients: Tensor = torch.linalg.solve(normal, on_edge.T @ (values - mean) / len(edge))
    coefficients[0] += mean
    return coefficients
