"""A problem's data as functions of the point, whether formulas or the user's own torch code."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from deepobstacle.errors import InputError
from deepobstacle.problem.coefficient import Coefficient
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.formula import Formula, Scope, number, rewritten
from deepobstacle.problem.formula.graph import axis
from deepobstacle.problem.probes import Function


class Reader:
    """If it is `timed`, its functions take points with the time as their last column."""

    def __init__(self, scope: Scope, d: int, timed: bool):
        self.scope, self.d, self.timed = scope, d, timed

    def function(self, key: str, source: object) -> Function:
        if not callable(source):
            return self.scope.formula(key, source)
        return checked(key, self._on_points(key, source))

    def optional(self, key: str, source: object) -> Function | None:
        return None if source is None else self.function(key, source)

    def at_start(self, key: str, source: object) -> Function:
        """At t = 0, as a function of points without a time."""
        function = self.function(key, source)
        if not isinstance(function, Formula):
            return lambda x: function(at_time(x, 0.0))
        time = axis(self.d)
        return Formula(rewritten(function.expression, lambda n: number(0) if n is time else None))

    def diffusion(self, source: object) -> Coefficient | None:
        """None if it is 1."""
        d = self.d
        if callable(source):
            return self.written("diffusion", source, [(1,), (d,), (d, d)])
        rows = self.scope.rows("diffusion", source)
        lengths = [row.length for row in rows]
        nested = isinstance(source, list) and any(isinstance(row, list) for row in source)
        if lengths not in ([[d] * d] if nested else [[None], [d], [d] * d]):
            wrong = next((i for i, length in enumerate(lengths) if length != d), None)
            fault = f"has {len(rows)} rows" if wrong is None else f"has {lengths[wrong]} entries"
            place = f"[{wrong}]" if wrong is not None and len(rows) > 1 else ""
            raise InputError(
                f"diffusion{place} {fault} but d = {d}. Give one number, the {d} entries of the "
                f"diagonal, or {d} rows of {d} entries."
            )
        found = Coefficient.of(rows, d)
        return None if len(rows) == 1 and _is_always(found, 1) else found

    def velocity(self, source: object) -> Coefficient | None:
        """None if it is 0."""
        d = self.d
        if callable(source):
            return self.written("velocity", source, [(d,)])
        vector = self.scope.vector("velocity", source).expression
        found = Coefficient.of([vector], d)
        if (vector.length or 1) != d and vector.number != 0:
            given = "is one number" if vector.length is None else f"has {vector.length} entries"
            example = ", ".join(["1", *["0"] * min(d - 1, 3), *["..."] * (d > 4)])
            raise InputError(f"velocity {given} but d = {d}. Give a vector, such as [{example}].")
        return None if _is_always(found, 0) else found

    def _on_points(self, key: str, function: Callable[..., Any]) -> Callable[[Tensor], Any]:
        """A function of two arguments gets the points [N, d] and the times [N]."""
        if not takes_time(function):
            return (lambda x: function(x[:, : self.d])) if self.timed else function
        if not self.timed:
            raise InputError(
                f"{key} takes a second argument, but without a duration there is no t."
            )
        return lambda x: function(x[:, : self.d], x[:, self.d])

    def written(self, key: str, source: Any, shapes: list[tuple[int, ...]]) -> Coefficient:
        function = self._on_points(key, source)

        def call(x: Tensor) -> Tensor:
            value = function(x)
            if isinstance(value, int | float):
                value = torch.full_like(x[:, 0], value)
            if isinstance(value, Tensor) and value.shape == (len(x),):
                value = value[:, None]
            if not isinstance(value, Tensor) or value.shape not in [(len(x), *s) for s in shapes]:
                wanted = " or ".join(f"[N, {', '.join(map(str, shape))}]" for shape in shapes)
                raise InputError(
                    f"{key} must map a tensor [N, d] to a tensor {wanted}; it gave {_form(value)}."
                )
            return value.to(x)

        return Coefficient(call, self.d)


def checked(key: str, function: Callable[..., Any]) -> Function:
    """A user's torch function, held to the shapes that the solver needs."""

    def call(x: Tensor) -> Tensor:
        value = function(x)
        if isinstance(value, int | float):
            return torch.full_like(x[:, 0], value)
        if not isinstance(value, Tensor) or value.shape not in ((), (len(x),), (len(x), 1)):
            raise InputError(
                f"{key} must map a tensor [N, d] to a tensor [N]; it gave {_form(value)}."
            )
        return value.to(x).reshape(-1).expand(len(x))

    return call


def _form(value: object) -> object:
    return list(value.shape) if isinstance(value, Tensor) else type(value).__name__


def _is_always(coefficient: Coefficient, value: float) -> bool:
    return coefficient.constant is not None and bool((coefficient.constant == value).all())


def takes_time(function: Callable[..., Any]) -> bool:
    try:
        signature = inspect.signature(getattr(function, "forward", function))
    except (TypeError, ValueError):  # built-in functions have none
        return False
    by_place = [p for p in signature.parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    return len(by_place) > 1 and by_place[1].default is by_place[1].empty
