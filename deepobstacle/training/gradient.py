"""The loss of one step's points and its gradient, in chunks and over all ranks."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from deepobstacle.training.machine import map_on_threads
from deepobstacle.training.ranks import Ranks
from deepobstacle.training.roles import Functional, Model

_TINY = 1e-300


def accumulate(
    ansatz: Model,
    loss: Functional,
    chunks: Iterable[Any],
    progress: float,
    ranks: Ranks,
    workers: int = 1,
) -> tuple[Tensor, Tensor, Tensor]:
    """Sets the parameters' gradients. Returns the objective, the terms, and each point's part."""
    parameters = list(ansatz.parameters())

    def differentiate(batch: Any) -> tuple[Tensor, Tensor]:
        weighted = loss.integrands(ansatz, batch, progress) * batch.weight
        terms = weighted.sum(1)
        # The integrals may be far outside float32, so each chunk is differentiated at size 1.
        size = terms.detach().abs().sum() + _TINY
        gradients = torch.autograd.grad(terms.sum() / size, parameters, materialize_grads=True)
        flat = torch.cat([gradient.flatten() for gradient in gradients]).double() * size
        return torch.cat([terms.detach(), flat]), weighted.detach().sum(0)

    total, parts = torch.zeros((), dtype=torch.float64), []
    for sums, part in map_on_threads(differentiate, chunks, workers):
        total = total + sums
        parts.append(part)
    total = ranks.mean(total)
    terms, flat = total[: len(loss.names)], total[len(loss.names) :]
    objective = terms.sum()
    if loss.settings.log:  # of the loss of all points: the mean of logarithms is something else
        objective, flat = (objective + _TINY).log(), flat / (objective + _TINY)
    elif loss.settings.balanced:
        measure = ansatz.typical_energy
        objective, flat = objective / measure, flat / measure
    pieces = flat.to(ansatz.dtype).split([parameter.numel() for parameter in parameters])
    for parameter, piece in zip(parameters, pieces, strict=True):
        parameter.grad = piece.view_as(parameter)
    return objective, terms.clone(), torch.cat(parts)
