"""Asking a function about itself: its gradient, its maxima and its jumps."""

from collections.abc import Callable

import torch
from torch import Tensor

Function = Callable[[Tensor], Tensor]
"""From float64 points [N, d] to values [N]."""

_ROWS = 4096


def constant_of(function: Function) -> float | None:
    """The function's only value, if it is known to have only one."""
    return getattr(function, "constant", None)


def show_point(point: Tensor) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point.tolist()) + ")"


def values_of(function: Function, x: Tensor) -> Tensor:
    with torch.no_grad():
        return torch.cat([function(rows) for rows in x.split(_ROWS)])


def with_gradient(function: Function, x: Tensor) -> tuple[Tensor, Tensor]:
    """Values [N] and gradients [N, d]. They can be differentiated again if x requires it."""
    again = x.requires_grad
    values, gradients = [], []
    for rows in x.split(_ROWS):
        with torch.enable_grad():
            rows = rows if again else rows.detach().requires_grad_()
            value = function(rows)
            gradient = None
            if value.requires_grad:
                (gradient,) = torch.autograd.grad(
                    value.sum(), rows, create_graph=again, allow_unused=True
                )
        values.append(value if again else value.detach())
        gradients.append(torch.zeros_like(rows) if gradient is None else gradient)
    return torch.cat(values), torch.cat(gradients)


def divergence_of(field: Tensor, x: Tensor) -> Tensor:
    """Of a field [N, d] that autograd has followed from the points x."""
    total = torch.zeros_like(x[:, 0])
    for axis in range(field.shape[1] if field.requires_grad else 0):
        row = field[:, axis].sum()
        total += torch.autograd.grad(row, x, retain_graph=True, materialize_grads=True)[0][:, axis]
    return total


def laplacian_of(function: Function, x: Tensor) -> Tensor:
    """By d backward passes."""
    with torch.enable_grad():
        x = x.detach().requires_grad_()
        return divergence_of(with_gradient(function, x)[1], x)


def ascend(
    function: Function, starts: Tensor, allowed: Function, step: float, rounds: int = 60
) -> tuple[Tensor, Tensor]:
    """Climb from each start with its own step length. Returns the end points and their values."""
    x = starts
    value, gradient = with_gradient(function, x)
    value = value.nan_to_num(-torch.inf, torch.inf, -torch.inf)
    length = torch.full_like(value, step)
    for _ in range(rounds):
        direction = (gradient / gradient.abs().amax(1, keepdim=True)).nan_to_num(0.0)
        trial = x + length[:, None] * direction / direction.norm(dim=1, keepdim=True).clamp_min(1)
        trial_value, trial_gradient = with_gradient(function, trial)
        better = (trial_value >= value) & allowed(trial)
        x = torch.where(better[:, None], trial, x)
        gradient = torch.where(better[:, None], trial_gradient, gradient)
        value = torch.where(better, trial_value, value)
        length = (length * torch.where(better, 1.3, 0.35)).clamp_max(2 * step)
    return x, value


def last_inside(inside: Function, starts: Tensor, steps: Tensor, rounds: int = 52) -> Tensor:
    """By bisection, where a set ends between each start (inside) and start + step (outside)."""
    for _ in range(rounds):
        steps = steps / 2
        trial = starts + steps
        starts = torch.where(inside(trial)[:, None], trial, starts)
    return starts


def find_jumps(function: Function, starts: Tensor, ends: Tensor) -> tuple[Tensor, Tensor]:
    """Pairs of all but equal points, on the given segments, between which the function jumps.

    Each segment is cut in eight, again and again, keeping the piece whose increment is the most
    unlike the others. Only across a jump does that increment stop shrinking.
    """
    if not len(starts):
        return starts, ends
    finite = values_of(function, starts).nan_to_num(0.0, 0.0, 0.0)
    spread = finite.quantile(0.99) - finite.quantile(0.01)
    least = 1e-6 * spread + 1e-12 * finite.abs().median()
    cuts = torch.linspace(0, 1, 9, dtype=starts.dtype)[:, None]
    previous = torch.zeros_like(finite)
    for level in range(10):
        points = starts[:, None] + cuts * (ends - starts)[:, None]
        steps = values_of(function, points.flatten(0, 1)).view(-1, 9).diff()
        odd = (steps - steps.nanmedian(1, keepdim=True).values).abs().nan_to_num(0.0, 0.0)
        size, piece = odd.max(1)
        keep = (size > least) & (size > 0.8 * previous if level > 5 else True)
        rows = keep.nonzero()[:, 0]
        starts, ends, previous = (
            points[rows, piece[rows]],
            points[rows, piece[rows] + 1],
            size[rows],
        )
        if not len(rows):
            break
    return starts, ends
