"""Refuses coefficients for which the equation is not elliptic."""

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.checks import require_finite, scouting_points
from deepobstacle.problem.coefficient import Coefficient
from deepobstacle.problem.domains import Domain
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.seams import find_seams, summit
from deepobstacle.problem.streams import Stream

_ROUNDING = 1e-12  # of the largest eigenvalue, or entry


def check_operator(problem: Problem) -> None:
    """Of the problem as it was stated."""
    domain, operator = problem.domain, problem.operator
    if not operator.data:
        return
    x = scouting_points(domain, Stream(0, "operator"))[-4096:]
    for key, witness in operator.data.items():
        points = torch.cat([x, find_seams(witness, domain).probes(domain)])
        require_finite(domain, key, values_of(witness, points), points, "inside the domain")
        if key == "diffusion" and operator.diffusion is not None:
            fixed = operator.diffusion.constant is not None
            _require_symmetric(operator.diffusion, domain, points[:1] if fixed else points)
            _require_positive(problem, points[:1] if fixed else points)


def _place(diffusion: Coefficient, domain: Domain, point: Tensor) -> str:
    return f" at {domain.show(point)}" if diffusion.constant is None else ""


def _require_symmetric(diffusion: Coefficient, domain: Domain, x: Tensor) -> None:
    for rows in x.split(256):
        values = values_of(diffusion, rows)
        if values.dim() < 3:
            return
        sizes = values.diagonal(0, 1, 2).abs().sqrt()
        faults = (values - values.mT).abs() > 1e3 * _ROUNDING * sizes[:, None] * sizes[..., None]
        if faults.any():
            n, i, j = faults.nonzero()[0].tolist()
            raise InputError(
                f"diffusion is not symmetric{_place(diffusion, domain, rows[n])}: row {i + 1}, "
                f"column {j + 1} is {float(values[n, i, j]):.10g}, but row {j + 1}, column {i + 1} "
                f"is {float(values[n, j, i]):.10g}."
            )


def _require_positive(problem: Problem, x: Tensor) -> None:
    """On the boundary it may vanish, as the coefficient r of a problem with axial symmetry does."""
    domain, operator = problem.domain, problem.operator
    assert operator.diffusion is not None
    least = values_of(operator.least_conductivity, x)
    floor = _ROUNDING * values_of(operator.conductivity, x).abs()
    point, value = x[(least - floor).argmin()], float(least[(least - floor).argmin()])
    wrong = bool((least <= floor).any())
    if not wrong and len(x) > 1:
        point, depth = summit(lambda y: -operator.least_conductivity(y), x, domain)
        within = domain.distance(point[None]) > 1e-3 * domain.friedrichs
        value, wrong = -depth, depth > 0 or bool(within and -depth <= floor.median())
    if wrong:
        shape = operator.diffusion(point[None]).shape
        what = (
            "it" if shape[1] == 1 else f"its least {'entry' if len(shape) == 2 else 'eigenvalue'}"
        )
        raise InputError(
            f"diffusion is not positive{_place(operator.diffusion, domain, point)}: {what} is "
            f"{value:.3g}. The equation is -div(A∇u) + ... = f, with a positive definite A."
        )
