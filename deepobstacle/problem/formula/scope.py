"""The names that formulas may use, and formulas as functions of points."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce

import torch
from torch import Tensor

from deepobstacle.errors import InputError, quoted, suggest
from deepobstacle.problem import limits
from deepobstacle.problem.formula import levels, syntax
from deepobstacle.problem.formula.operations import FUNCTIONS, guarded
from deepobstacle.problem.formula.syntax import FormulaError, Node
from deepobstacle.problem.formula.terms import Compiler, Term, constant

_AXES = {"x": 1, "y": 2, "z": 3}


class Formula:
    """A function from points [N, d] to values [N]. `constant` is its value if it has only one."""

    def __init__(self, term: Term, definitions: dict[str, Term]):
        self._term = term
        self._definitions = definitions
        self.constant = None if term.constant is None else float(term.constant)

    def __call__(self, x: Tensor) -> Tensor:
        named = {"X": x}
        for name, term in self._definitions.items():
            named[name] = term.run(named)
        return self._term.run(named)[:, 0].expand(len(x))


class Scope:
    """The built-in names for dimension d, and a problem's own definitions."""

    def __init__(self, d: int, define: Mapping[str, object] | None = None):
        self._d = d
        self._compiler = Compiler(d, self._lookup)
        self._terms = {
            "d": constant([d]),
            "pi": constant([math.pi]),
            "r": Term(lambda named: named["X"].norm(dim=1, keepdim=True)),
        }
        self._needs: dict[str, set[str]] = {"r": set()}
        self._trees: dict[str, Node] = {}
        self._used: set[str] = set()
        if len(define or {}) > limits.DEFINITIONS:
            raise InputError(f"define: more than the limit of {limits.DEFINITIONS} names.")
        for name, source in (define or {}).items():
            self._define(syntax.plain_name(str(name)), source)

    def formula(self, key: str, source: object) -> Formula:
        with self._reading(key, source) as tree:
            return self._function(tree)

    def level(self, key: str, source: object) -> Callable[[Tensor], Tensor]:
        """A function that is positive where the formula is, and smooth where that can be had."""
        with self._reading(key, source) as tree:
            self._function(tree)
            return self._region(levels.region(tree), depth=0)

    def numbers(self, key: str, source: object) -> float | list[float]:
        """The value of a formula that must not depend on the point."""
        with self._reading(key, source) as tree:
            term = self._compiler.compile(tree)
            if term.constant is None or not term.constant.isfinite().all():
                raise FormulaError("must be finite and must not depend on the point", 0)
        return float(term.constant) if term.length is None else term.constant[0].tolist()

    def _define(self, name: str, source: object) -> None:
        key = f"define.{name}"
        if not re.fullmatch(syntax.NAME, name):
            raise InputError(f"{key}: a name is a letter followed by letters, digits or '_'.")
        taken = name in (*self._terms, *FUNCTIONS, *syntax.KEYWORDS, "X")
        if taken or 1 <= _axis(name) <= self._d:
            raise InputError(f"{key}: '{name}' already has a meaning. Choose another name.")
        with self._reading(key, source) as tree:
            self._used = set()
            self._terms[name] = self._compiler.compile(tree)
            self._needs[name], self._trees[name] = self._used, tree

    @contextmanager
    def _reading(self, key: str, source: object) -> Iterator[Node]:
        text = _as_text(key, source)
        try:
            yield syntax.parse(text)
        except FormulaError as error:
            start = max(0, error.position - 30)
            place = f"character {error.position + 1} of {text[start : start + 70]!r}"
            raise InputError(
                f"{key}, at {place}: {str(error).rstrip('.')}"
                + "." * (not str(error).endswith("?"))
            ) from None
        except RecursionError:
            raise InputError(f"{key}: nested too deeply. Name its parts in define.") from None

    def _function(self, tree: Node) -> Formula:
        self._used = set()
        term = self._compiler.compile(tree)
        if term.length not in (None, 1):
            message = f"gives a vector of length {term.length}; reduce it with sum, norm or dot"
            raise FormulaError(message, 0)
        return Formula(term, {n: t for n, t in self._terms.items() if n in self._used})

    def _region(self, part: levels.Region, depth: int) -> Callable[[Tensor], Tensor]:
        if isinstance(part, Node):
            if part.kind == "name" and part.text in self._trees and depth < limits.NESTING:
                return self._region(levels.region(self._trees[part.text]), depth + 1)
            return self._function(part)
        sign = -1 if part[0] == "min" else 1
        inner = [self._region(region, depth) for region in part[1]]
        return lambda x: reduce(
            lambda a, b: a + b + sign * torch.hypot(a, b), (level(x) for level in inner)
        )

    def _lookup(self, node: Node) -> Term:
        name, axis = node.text, _axis(node.text)
        if name in self._terms:
            term = self._terms[name]
            if term.constant is not None:
                return term
            self._used |= {name, *self._needs[name]}
            return Term(lambda named: guarded(named[name]), term.length)
        if name == "X":
            return Term(lambda named: guarded(named["X"]), self._d)
        if 1 <= axis <= self._d:
            return Term(lambda named: guarded(named["X"][:, axis - 1 : axis]))
        if axis >= 0:
            message = f"there is no '{name}' when d = {self._d}: the axes are x1 to x{self._d}"
        elif name in FUNCTIONS:
            message = f"'{name}' is a function: write {name}(...)"
        else:
            known = [*self._terms, "X", "x1", *list(_AXES)[: self._d]]
            message = f"unknown name '{name}'. {suggest(name, known)}"
        raise FormulaError(message, node.position)


def _axis(name: str) -> int:
    """The axis that a name stands for, from 1; -1 for other names."""
    return int(name[1:]) if re.fullmatch(r"x[0-9]{1,9}", name) else _AXES.get(name, -1)


def _as_text(key: str, source: object) -> str:
    if isinstance(source, list | tuple):
        return f"[{', '.join(_as_text(key, entry) for entry in source)}]"
    if isinstance(source, bool) or not isinstance(source, str | int | float):
        raise InputError(f"{key} must be a number or a formula, not {quoted(source)}.")
    if isinstance(source, float) and not math.isfinite(source):
        raise InputError(f"{key} must be finite, not {source}.")
    return str(source)
