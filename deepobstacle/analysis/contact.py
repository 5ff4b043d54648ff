"""The integrands of the contact's force and extent.

The force is ∫χ·(−div φ − f), with a cut-off χ that is 1 on the contact and 0 far from it. On a
line of contact div φ is too narrow for random points. But ∫div(ηφ) = 0 for an η that vanishes on
the boundary, and where η = 1 this has the same spike, so it serves as a control variate.
"""

from dataclasses import replace

import torch
from torch import Tensor

from deepobstacle.analysis.answer import Answer
from deepobstacle.method.ansatz.batch import Batch, Dual, Fields
from deepobstacle.method.functionals.residuals import gaps, imbalance
from deepobstacle.problem.probes import with_gradient

# χ falls between these gaps, as shares of U·δ. The first is well above the error of a fair answer.
_NEAR, _FAR = 0.03, 0.3
# Beside a ridge the gap grows at once, while a flux needs some room to turn.
_NETWORK_TURN = 0.1  # of C
_GRID_TURN = 3  # cells
_RIM = 0.3  # the δ from which η is 1


def contact_integrands(answer: Answer, x: Tensor, log_weight: Tensor) -> Tensor:
    """[3, N]: of the force, of zero and of the volume, in the ansatz's units."""
    ansatz = answer.ansatz
    batch = ansatz.prepare(x, log_weight)
    fields = answer.fields(batch)
    fields = fields.rival or fields
    surrogate, slope = with_gradient(ansatz.problem.domain.surrogate, x)
    depth = Dual(surrogate.clamp_min(1e-100), ansatz.length * slope.T)
    near = _nearness(batch, fields, depth, _turning_room(answer, x, depth))
    inner = _step(depth, 0.0, _RIM)
    if fields.flux is None or fields.divergence is None:
        # Δu misses the kinks on which u may rest, so the integration by parts is no option.
        flux, divergence = fields.gradient, ansatz.laplacian(x, answer.constrained)[1].detach()
        force, zero = _spread(_product(near, inner), flux, divergence), torch.zeros_like(surrogate)
    else:
        flux, divergence = fields.flux, fields.divergence
        force, zero = torch.zeros_like(surrogate), _spread(inner, flux, divergence)
    needed = imbalance(batch, replace(fields, divergence=divergence))
    pressure = needed + answer.load_parts(batch)[0]
    touches = torch.zeros_like(surrogate, dtype=torch.bool)
    for touching in answer.touching(batch, gaps(batch, fields.u), pressure).values():
        touches |= touching
    values = torch.stack([force + near.value * needed, zero, touches / batch.scale])
    return values * (batch.weight / batch.scale)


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
        slope = size * (fields.gradient - obstacle.gradient)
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
