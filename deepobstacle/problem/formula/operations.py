"""The whitelist: every operation that a formula can name. Values are [points, length]."""

from collections.abc import Callable
from functools import partial, reduce

import torch
from torch import Tensor

from deepobstacle.problem.formula import special

Operation = Callable[..., Tensor]


def _truth(test: Operation) -> Operation:
    """Worth 0 or 1, and undefined where an operand is."""

    def operation(*operands: Tensor) -> Tensor:
        undefined = reduce(torch.logical_or, (operand.isnan() for operand in operands))
        return torch.where(undefined, torch.nan, test(*operands).to(operands[0].dtype))

    return operation


def _decided(by: bool) -> Operation:
    """`and` (decided by a false operand) or `or` (by a true one); the other may be undefined."""

    def operation(a: Tensor, b: Tensor) -> Tensor:
        decided = (a.abs() > 0) | (b.abs() > 0) if by else (a == 0) | (b == 0)
        otherwise = torch.where((a + b).isnan(), torch.nan, torch.full_like(a, not by))
        return torch.where(decided, float(by), otherwise)

    return operation


def _where(test: Tensor, yes: Tensor, no: Tensor) -> Tensor:
    return torch.where(test.isnan(), torch.nan, torch.where(test != 0, yes, no))


def _sign(a: Tensor) -> Tensor:
    return torch.where(a.isnan(), torch.nan, a.sign())


def _heaviside(a: Tensor, at_zero: Tensor) -> Tensor:
    return torch.where(a == 0, at_zero, _sign(a).clamp_min(0))


def snap(a: Tensor, mark: Tensor, slack: Tensor) -> Tensor:
    """The mark, where a is within the slack of it. The slope stays 1. No text can name this."""
    return a + torch.where((a - mark).abs() <= slack, mark - a, 0).detach()


TESTS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not")
STEPS = (*TESTS, "sign", "heaviside", "floor", "ceil", "round", "trunc")  # flat between jumps
_AS_IN_TORCH = (
    *("neg", "abs", "sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "sigmoid"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh"),
    *("atanh", "erf", "erfc", "floor", "ceil", "round", "trunc"),
)

SIGNS: dict[str, Operation] = {
    "+": torch.add,
    "-": torch.sub,
    "*": torch.mul,
    "/": torch.div,
    "^": torch.pow,
    "<": _truth(torch.lt),
    "<=": _truth(torch.le),
    ">": _truth(torch.gt),
    ">=": _truth(torch.ge),
    "==": _truth(torch.eq),
    "!=": _truth(torch.ne),
    "and": _decided(by=False),
    "or": _decided(by=True),
    "snap": snap,
}

# name: (number of arguments, operation)
ELEMENTWISE: dict[str, tuple[int, Operation]] = {
    **{name: (1, getattr(torch, name)) for name in _AS_IN_TORCH},
    **{name: (1, partial(special.bessel, name)) for name in special.BESSELS},
    "not": (1, _truth(torch.logical_not)),
    "cbrt": (1, special.cbrt),
    "sign": (1, _sign),
    "heaviside": (2, _heaviside),
    "mod": (2, torch.remainder),
    "fmod": (2, torch.fmod),
    "atan2": (2, torch.atan2),
    "hypot": (2, torch.hypot),
    "clip": (3, lambda value, low, high: value.maximum(low).minimum(high)),
    "where": (3, _where),
}
EXTREMES: dict[str, Operation] = {"min": torch.minimum, "max": torch.maximum}
REDUCTIONS: dict[str, Operation] = {
    "sum": lambda vector: vector.sum(1, keepdim=True),
    "prod": lambda vector: vector.prod(1, keepdim=True),
    "norm": lambda vector: vector.norm(dim=1, keepdim=True),
    "min": lambda vector: vector.amin(1, keepdim=True),
    "max": lambda vector: vector.amax(1, keepdim=True),
}


def join(*entries: Tensor) -> Tensor:
    return torch.cat(torch.broadcast_tensors(*entries), 1)


class _Guard(torch.autograd.Function):
    @staticmethod
    def forward(ctx: object, value: Tensor) -> Tensor:
        return value.view_as(value)

    @staticmethod
    def backward(ctx: object, gradient: Tensor) -> Tensor:
        return gradient.nan_to_num(0.0, torch.inf, -torch.inf)


def guarded(value: Tensor) -> Tensor:
    """The same value, with the NaN dropped from the gradient that comes back through this use.

    A branch that `where` does not take receives a zero gradient, and 0 · NaN is NaN. That NaN
    stays inside the branch until it meets a value with another use: a name, or a broadcast.
    """
    return _Guard.apply(value) if value.requires_grad else value
