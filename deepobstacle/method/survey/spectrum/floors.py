"""Lower bounds of the coefficients A, c̃ and τ̃ in the operator's symmetric part."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepobstacle.method.survey.lift import jumps_inside
from deepobstacle.method.survey.spectrum.extremes import Least, least_of
from deepobstacle.method.survey.spectrum.rim import least_transfers
from deepobstacle.problem.checks import scouting_points
from deepobstacle.problem.coefficient import Coefficient
from deepobstacle.problem.formula import Formula, apply, nodes
from deepobstacle.problem.probes import Function, values_of
from deepobstacle.problem.problem import Problem
from deepobstacle.problem.seams import Rays
from deepobstacle.problem.streams import Stream

_SCOUTS = 4096
_STEP = 1e-6  # of the domain's length, for differences
_JUMP = 1e-4  # of the velocity's size: less is a steep slope, or rounding


@dataclass
class Floors:
    """Each holds everywhere and at all times."""

    diffusion: Least  # of A's eigenvalues
    reaction: Least  # of c̃
    spreading: float  # above ½ div b
    transfers: Tensor  # of τ̃: for each face of a box [d, 2], or else [1]; ∞ where there is no flux
    weakest_side: Tensor  # the place of the least of those


def find_floors(problem: Problem) -> Floors:
    operator, domain = problem.operator, problem.domain
    scouts = scouting_points(domain, Stream(0, "floors"))[-_SCOUTS:]
    seams = [problem.seams[key].inner.points for key in operator.data]
    x = torch.cat([scouts, problem.probes(*operator.data), *(s[domain.inside(s)] for s in seams)])
    diffusion, reaction, spreading = Least(1.0, x[0]), Least(0.0, x[0]), 0.0
    if operator.diffusion is not None:
        fixed = operator.diffusion.constant is not None
        diffusion = Least(float(operator.least_conductivity(x[:1])), x[0])
        diffusion = diffusion if fixed else least_of(least_diffusion(problem), problem, x)
    if operator.velocity is not None and operator.velocity.constant is None:
        half, guide = half_divergence(problem), _by_differences(operator.velocity, domain.length)
        spreading = -least_of(lambda y: -half(y), problem, x, lambda y: -guide(y)).value
        own = operator.reaction or (lambda y: torch.zeros_like(y[:, 0]))
        reaction = least_of(lambda y: own(y) - half(y), problem, x, lambda y: own(y) - guide(y))
    elif operator.reaction is not None:
        reaction = least_of(operator.reaction, problem, x)
    return Floors(diffusion, reaction, spreading, *least_transfers(problem))


def least_diffusion(problem: Problem) -> Function:
    """A's least eigenvalue: as a formula, if it is a number or a diagonal."""
    diffusion = problem.operator.diffusion
    if diffusion is None or len(diffusion.rows) != 1:
        return problem.operator.least_conductivity
    (row,) = diffusion.rows
    return Formula(row if row.length is None else apply("min", row))


def half_divergence(problem: Problem) -> Function:
    """½ div b. A Python function may hide its slope from autograd."""
    velocity = problem.operator.velocity
    if velocity is None:
        return lambda x: torch.zeros_like(x[:, 0])
    if velocity.rows:
        return lambda x: velocity.slopes(x).sum(1) / 2
    return _by_differences(velocity, problem.space.length)


def _by_differences(velocity: Coefficient, length: float) -> Function:
    def half(x: Tensor) -> Tensor:
        steps = _STEP * length * torch.eye(velocity.d, x.shape[1], dtype=x.dtype)
        pieces = []
        for rows in x.split(max(1, _SCOUTS // velocity.d)):
            ahead, behind = (
                velocity((rows[:, None] + step).flatten(0, 1)).reshape(len(rows), velocity.d, -1)
                for step in (steps, -steps)
            )
            pieces.append((ahead - behind).diagonal(0, 1, 2).sum(1))
        return torch.cat(pieces) / (4 * _STEP * length)

    return half


def unbounded_flow(problem: Problem) -> Tensor | None:
    """A pole of the velocity. It may be a source, which no pointwise divergence shows."""
    velocity, domain = problem.operator.velocity, problem.domain
    if velocity is None or velocity.constant is not None:
        return None
    seams = problem.seams["velocity"]
    x = torch.cat([seams.inner.points, seams.extremes])
    rays = Rays(x, Stream(0, "poles").directions(*x.shape))
    near, far = (rays.at(share * domain.friedrichs) for share in (1e-7, 1e-4))
    rows = domain.inside(near) & domain.inside(far)
    if not rows.any():
        return None
    sizes = [values_of(velocity, y[rows]).norm(dim=1) for y in (near, far)]
    usual = values_of(velocity, domain.interior_points(256, Stream(0, "flow"))).norm(dim=1).max()
    growing = (sizes[0] > 10 * sizes[1]) & (sizes[1] > usual)
    return x[rows][growing][0] if growing.any() else None


def parting_flow(problem: Problem) -> Tensor | None:
    """A place at which the velocity jumps away from a surface, so that div b has a positive
    measure there. Only a formula's seams tell a harmless shear or a collision from that."""
    velocity, domain = problem.operator.velocity, problem.domain
    if velocity is None or velocity.constant is not None:
        return None
    x = domain.interior_points(2048, Stream(0, "flow"))
    least = _JUMP * float(values_of(velocity, x).abs().max())
    if not velocity.rows or any(node.table for row in velocity.rows for node in nodes(row)):
        ends = torch.cat([x[1024:, : velocity.d], x[:1024, velocity.d :]], 1)
        within = domain.inside(ends)
        before, _ = jumps_inside(velocity.witness, domain, x[:1024][within], ends[within])
        if len(before):
            return before[0]
    seams = problem.seams["velocity"].inner
    seams = seams[
        domain.inside(seams.at(domain.tolerance)) & domain.inside(seams.at(-domain.tolerance))
    ]
    if not len(seams.points):
        return None

    def rise(step: float) -> Tensor:
        change = values_of(velocity, seams.at(step)) - values_of(velocity, seams.at(-step))
        return (change * seams.directions[:, : velocity.d]).sum(1)

    near, far = rise(domain.tolerance / 10), rise(domain.tolerance)
    parting = (near > least) & (near > far / 2)
    return seams.points[parting][0] if parting.any() else None
