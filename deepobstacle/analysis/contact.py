"""The integrands of the contact's force and extent.

The force is ∫χ·(the imbalance), with a cut-off χ that is 1 on the contact and 0 far from it. On a
line of contact div φ is too narrow for random points. But ∫div(ηφ) = 0 for an η that vanishes on
the boundary, and where η = 1 this has the same spike, so it serves as a control variate.
"""

from dataclasses import replace

import torch
from torch import Tensor

from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.touch import own_pressure, rests_on_part
from deepobstacle.method.ansatz.batch import Batch, Dual, Fields
from deepobstacle.method.functionals.residuals import gaps, imbalance, side_gaps, side_imbalance
from deepobstacle.problem.probes import with_gradient

# χ falls between these gaps, as shares of U·δ. The first is well above the error of a fair answer.
_NEAR, _FAR = 0.03, 0.3
# Beside a ridge the gap grows at once, while a flux needs some room to turn.
_NETWORK_TURN = 0.1  # of C
_GRID_TURN = 3  # cells
_ROUNDING = 1e-10  # in a batch's units
_RIM = 0.3  # the δ from which η is 1


def contact_integrands(answer: Answer, batch: Batch, fields: Fields) -> Tensor:
    """[4, N]: of the force, of zero, of the volume and of the area on the boundary."""
    ansatz = answer.ansatz
    fields, x = fields.rival or fields, batch.x.T[:, : answer.problem.space.d]
    surrogate, slope = with_gradient(ansatz.problem.space.surrogate, x)
    depth = Dual(surrogate.clamp_min(1e-100), ansatz.length * slope.T)
    near = _nearness(batch, fields, depth, _turning_room(answer, x, depth))
    inner, none = _step(depth, 0.0, _RIM), torch.zeros_like(surrogate)
    if fields.flux is None or fields.divergence is None:
        # Δu misses the kinks on which u may rest, so the integration by parts is no option.
        divergence = ansatz.laplacian(x, answer.constrained)[1].detach()
        force, zero = _spread(_product(near, inner), fields.gradient, divergence), none
        fields = replace(fields, divergence=divergence)
    else:
        force, zero = none, _spread(inner, fields.flux, fields.divergence)
    needed, room = imbalance(batch, fields), gaps(batch, fields.u)
    touches = torch.zeros_like(surrogate, dtype=torch.bool)
    pressure = needed + answer.load_parts(batch)[0]
    for touching in answer.touching(batch, room, pressure, fields.gradient).values():
        touches |= touching
    values = torch.stack([force + near.value * needed, zero, touches / batch.scale, none])
    if batch.side is not None:
        values = torch.where(batch.side.on > 0, _on_sides(answer, batch, fields, depth), values)
    return values * (batch.weight / batch.scale)


def starting_integrands(answer: Answer, batch: Batch, fields: Fields) -> Tensor:
    """The same at t = 0, where ∂u/∂t is no guide. Contact is where the initial values lie on an
    obstacle and do not lift off at once, and the obstacle's own λ is the force."""
    ansatz, x = answer.ansatz, batch.x.T
    force, touches = torch.zeros_like(batch.scale), torch.zeros_like(batch.scale)
    for sign, gap in gaps(batch, fields.u).items():
        if (rows := gap <= _ROUNDING).any():
            own = own_pressure(answer.problem, sign, x[rows]) * (ansatz.length**2 / ansatz.unit)
            force[rows] += sign * own.relu()
            touches[rows] = touches[rows].maximum((own >= -_ROUNDING).double())
    values = torch.stack([force, 0 * force, touches, 0 * force]) * batch.weight / batch.scale**2
    if batch.side is None:
        return values
    on_sides = contact_integrands(answer, batch, fields)
    on_sides[0] *= on_sides[3] > 0  # a part's own obstacle alone
    on_sides[1] = 0  # it sums to zero only together with the points inside
    return torch.where(batch.side.on > 0, on_sides, values)


def _on_sides(answer: Answer, batch: Batch, fields: Fields, depth: Dual) -> Tensor:
    """The same on the flux parts, where η does not vanish."""
    side = batch.side
    assert side is not None and fields.flux is not None
    needed, room = side_imbalance(batch, fields), side_gaps(batch, fields.u, gaps(batch, fields.u))
    gap = torch.stack(list(room.values())).amin(0) * batch.scale / depth.value
    near = 1 - _step(Dual(gap, depth.gradient), _NEAR, _FAR).value
    zero = -_step(depth, 0.0, _RIM).value * (side.normal * fields.flux).sum(0)
    touches = rests_on_part(fields.u - side.obstacle, needed)
    area = answer.change.areas(side.normal.T) / answer.change.space_volume
    return torch.stack([near * needed, zero, torch.zeros_like(gap), touches * area / batch.scale])


def _turning_room(answer: Answer, x: Tensor, depth: Dual) -> Tensor:
    """Along each axis, [d, N]: over how far the flux may spread the force of a line."""
    if answer.correction is None:
        return (answer.has_flux * _NETWORK_TURN * answer.friedrichs * depth.value).expand_as(x.T)
    lattice = answer.correction.lattice
    sides = lattice.cell_boxes(lattice.cell_of(x.numpy()))[1]
    return torch.from_numpy(sides).T * (_GRID_TURN / answer.ansatz.length)


def _nearness(batch: Batch, fields: Fields, depth: Dual, room: Tensor) -> Dual:
    """χ. It goes by the gap over δ, so that it is 0 where only the boundary closes the gap.
    Its gradient is true only without room."""
    clear = Dual(torch.ones_like(fields.u), torch.zeros_like(fields.gradient))
    for sign, obstacle in batch.obstacles.items():
        size = sign * batch.scale / depth.value
        slope = size * (fields.gradient - obstacle.gradient[: len(room)])
        ratio = size * (fields.u - obstacle.value) - (slope * room).norm(dim=0)
        slope = slope - ratio * depth.gradient / depth.value
        clear = _product(clear, _step(Dual(ratio, slope), _NEAR, _FAR))
    return Dual(1 - clear.value, -clear.gradient)


def _step(level: Dual, start: float, end: float) -> Dual:
    t = ((level.value - start) / (end - start)).clamp(0, 1)
    steepness = 6 * t * (1 - t) / (end - start)
    return Dual(t * t * (3 - 2 * t), torch.where(steepness > 0, steepness * level.gradient, 0))


def _product(a: Dual, b: Dual) -> Dual:
    return Dual(a.value * b.value, a.value * b.gradient + b.value * a.gradient)


def _spread(factor: Dual, flux: Tensor, divergence: Tensor) -> Tensor:
    """div(factor·φ)."""
    return factor.value * divergence + (factor.gradient * flux).sum(0)
