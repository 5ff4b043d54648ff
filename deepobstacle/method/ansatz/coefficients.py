"""The operator and the flux conditions at points, in a batch's units."""

import torch
from torch import Tensor

from deepobstacle.method.ansatz.batch import Coefficients, Side
from deepobstacle.problem.operator import Operator
from deepobstacle.problem.parts.sides import Sides
from deepobstacle.problem.probes import Function, values_of

_LEAST = 1e-12  # A is near 1, but may vanish on the boundary


def coefficients_at(operator: Operator, x: Tensor, length: float) -> Coefficients | None:
    """None for the Laplacian."""
    if operator == Operator():
        return None
    diffusion = whitening = velocity = reaction = capacity = None
    if operator.diffusion is not None:
        values = values_of(operator.diffusion, x)
        if values.dim() == 2:
            inverse_root = values.clamp_min(_LEAST).rsqrt()
        else:
            eye = torch.eye(values.shape[1], dtype=x.dtype, device=x.device)
            root = torch.linalg.cholesky_ex(values + _LEAST * eye).L
            inverse_root = torch.linalg.solve_triangular(root, eye, upper=False)
        diffusion, whitening = values.movedim(0, -1), inverse_root.movedim(0, -1)
    if operator.velocity is not None:
        velocity = values_of(operator.velocity, x).T * length
    if operator.reaction is not None:
        reaction = values_of(operator.reaction, x) * length**2
    if operator.capacity:
        capacity = torch.full_like(x[:, 0], operator.capacity * length)
    return Coefficients(diffusion, whitening, velocity, reaction, capacity)


def side_at(
    sides: Sides, x: Tensor, normal: Tensor, weight: Function, length: float, unit: Tensor
) -> Side:
    """`normal` [N, d] is zero at points inside. `weight` gives w_Γ from the transfer."""
    on = normal.any(1)
    rows = torch.where(on, torch.arange(len(x), device=x.device), on.int().argmax())
    with torch.no_grad():
        flux, transfer, obstacle = sides.conditions(x[rows], normal[rows])
    return Side(
        on.to(x.dtype),
        normal.T,
        torch.where(on, flux * length / unit, 0),
        torch.where(on, transfer * length, 0),
        torch.where(on, obstacle / unit, -torch.inf),
        1 / (weight(transfer) * length),
    )
