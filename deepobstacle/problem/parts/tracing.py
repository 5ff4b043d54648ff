"""Finds the comparisons in a `where` that is a torch function, by watching it run."""

from collections.abc import Callable
from typing import Any

from torch import Tensor
from torch.overrides import TorchFunctionMode

from deepobstacle.problem.parts.conditions import Comparisons, Condition, Sense, denied, joined
from deepobstacle.problem.probes import Function

# By the name of torch's operation: the sign of a − b in the margin, and the comparison's sense.
_SENSES: dict[str, tuple[int, Sense]] = {
    **dict.fromkeys(("gt", "greater"), (1, ">")),
    **dict.fromkeys(("ge", "greater_equal"), (1, ">=")),
    **dict.fromkeys(("lt", "less"), (-1, ">")),
    **dict.fromkeys(("le", "less_equal"), (-1, ">=")),
    **dict.fromkeys(("eq", "ne", "isclose"), (1, "==")),
}
_JOINS = {"and": True, "mul": True, "or": False}
_CASTS = (
    "bool",
    "double",
    "float",
    "to",
    "squeeze",
    "flatten",
    "reshape",
    "view",
    "expand",
    "clone",
)


class _Watch(TorchFunctionMode):
    """Keeps every operation, as its name, its arguments and its result."""

    def __init__(self) -> None:
        super().__init__()
        self.calls: list[tuple[str, tuple[Any, ...], dict[str, Any], Any]] = []

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        name = getattr(func, "__name__", "").strip("_")
        name = name.removeprefix("logical_").removeprefix("bitwise_")
        self.calls.append((name, args, kwargs or {}, result))
        return result


def _watched(test: Function, x: Tensor) -> tuple[_Watch, Any]:
    with _Watch() as watch:
        return watch, test(x)


def _margin(test: Function, turn: int) -> Function:
    """Of the comparison that the test makes in that turn, counted from 0."""

    def call(x: Tensor) -> Tensor:
        name, args, options, _ = [c for c in _watched(test, x)[0].calls if c[0] in _SENSES][turn]
        difference = _SENSES[name][0] * (args[0] - args[1])
        if name == "isclose":
            room = options.get("atol", 1e-8) + options.get("rtol", 1e-5) * abs(args[1])
            difference = room - difference.abs()
        return difference.to(x).reshape(len(x))

    return call


def traced(test: Callable[..., Any], x: Tensor, comparisons: Comparisons) -> Condition | None:
    """None if, at the points x, the result is not just comparisons joined by &, | and ~."""
    try:
        watch, result = _watched(test, x.clone().requires_grad_())
    except RuntimeError:  # it leaves torch
        return None
    known: dict[int, Condition] = {}
    before, turn = len(comparisons), 0
    for name, args, _, outcome in watch.calls:
        members = [known[id(arg)] for arg in args if id(arg) in known]
        if name in _SENSES:
            if len(args) == 2 and outcome.numel() == len(x) and _is_smooth(*args):
                sense: Sense = ">=" if name == "isclose" else _SENSES[name][1]
                leaf = comparisons.leaf(_margin(test, turn), sense)
                known[id(outcome)] = denied(leaf) if name == "ne" else leaf
            turn += 1
        elif name in _JOINS and len(members) == 2:
            known[id(outcome)] = joined(_JOINS[name], *members)
        elif name in ("not", "invert", *_CASTS) and members:
            known[id(outcome)] = members[0] if name in _CASTS else denied(members[0])
        elif members and outcome is args[0]:  # changed in place
            known.pop(id(outcome), None)
    if id(result) not in known:
        del comparisons[before:]
    return known.get(id(result))


def _is_smooth(*sides: Any) -> bool:
    return any(isinstance(side, Tensor) and side.requires_grad for side in sides)
