"""The names that a problem's formulas may use."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from deepobstacle.errors import InputError, quoted
from deepobstacle.problem import limits
from deepobstacle.problem.formula import levels, syntax
from deepobstacle.problem.formula.compiler import RESERVED, Compiler
from deepobstacle.problem.formula.function import Formula, VectorFormula
from deepobstacle.problem.formula.graph import Expression, Table
from deepobstacle.problem.formula.indices import Counting
from deepobstacle.problem.formula.syntax import FormulaError, Node


class Scope:
    """The built-in names for dimension d, and a problem's own definitions and tables.

    `sources` are the problem's other formulas, which settle how indices are counted. If it is
    `timed`, the points have `t` as a further, last column.
    """

    def __init__(
        self,
        d: int,
        define: Mapping[str, object] | None = None,
        tables: Mapping[str, Table] | None = None,
        *,
        sources: Iterable[object] = (),
        timed: bool = False,
    ):
        self._d = d
        counting = Counting(d)
        self._compiler = Compiler(d, counting, timed)
        self._trees: dict[str, Node] = {}
        self._regions: dict[tuple[str, int], Formula] = {}
        if len(define or {}) > limits.DEFINITIONS:
            raise InputError(f"define: more than the limit of {limits.DEFINITIONS} names.")
        counting.read([define, *sources])
        for name, table in (tables or {}).items():
            self._compiler.tables[self._free("tables", name)] = table
        for name in define or {}:
            self._compiler.defined.append(self._free("define", name))
        for name, source in zip(self._compiler.defined, (define or {}).values(), strict=True):
            with self._reading(f"define.{name}", source) as tree:
                self._compiler.define(name, tree)
                self._trees[name] = tree

    def formula(self, key: str, source: object) -> Formula:
        with self._reading(key, source) as tree:
            return self._function(tree)

    def vector(self, key: str, source: object) -> VectorFormula:
        """A number or a vector, of any length."""
        with self._reading(key, source) as tree:
            return VectorFormula(self._compiler.compile(tree))

    def rows(self, key: str, source: object) -> list[Expression]:
        """Those of a matrix. A number or a vector is one row."""
        if isinstance(source, list | tuple) and all(isinstance(row, list) for row in source):
            return [self.vector(f"{key}[{i}]", row).expression for i, row in enumerate(source)]
        with self._reading(key, source) as tree:
            rows = [self._compiler.compile(row) for row in tree.operands if tree.kind == "vector"]
            return (
                rows if rows and all(row.length for row in rows) else [self._compiler.compile(tree)]
            )

    def level(self, key: str, source: object) -> Formula:
        """A function that is positive where the formula is, and smooth where that can be had."""
        with self._reading(key, source) as tree:
            if self._d in self._function(tree).expression.axes:
                raise FormulaError("must not depend on t", 0)
            return self._region(levels.region(tree), depth=0)

    def numbers(self, key: str, source: object) -> float | list[float]:
        """The value of a formula that must not depend on the point."""
        with self._reading(key, source) as tree:
            term = self._compiler.compile(tree)
            if term.constant is None or not term.constant.isfinite().all():
                raise FormulaError("must be finite and must not depend on the point", 0)
        return float(term.constant) if term.length is None else term.constant[0].tolist()

    def _free(self, section: str, written: object) -> str:
        """The name in its plain spelling, if it may be given a meaning."""
        name = syntax.plain_name(str(written))
        key = f"{section}.{name}"
        if not re.fullmatch(syntax.NAME, name):
            raise InputError(f"{key}: a name is a letter followed by letters, digits or '_'.")
        taken = name in (*RESERVED, *self._compiler.defined, *self._compiler.tables)
        if taken or 1 <= syntax.axis_of(name) <= self._d:
            raise InputError(f"{key}: '{name}' already has a meaning. Choose another name.")
        return name

    @contextmanager
    def _reading(self, key: str, source: object) -> Iterator[Node]:
        text = _as_text(key, source)
        try:
            yield self._compiler.read(text)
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
        term = self._compiler.compile(tree)
        if term.length not in (None, 1):
            message = f"gives a vector of length {term.length}; reduce it with sum, norm or dot"
            raise FormulaError(message, 0)
        return Formula(term)

    def _region(self, part: levels.Region, depth: int) -> Formula:
        if isinstance(part, Node):
            if part.kind == "name" and part.text in self._trees and depth < limits.NESTING:
                if (part.text, depth) not in self._regions:
                    named = levels.region(self._trees[part.text])
                    self._regions[part.text, depth] = self._region(named, depth + 1)
                return self._regions[part.text, depth]
            return self._function(part)
        return levels.join(part[0], [self._region(region, depth) for region in part[1]])


def _as_text(key: str, source: object) -> str:
    if isinstance(source, list | tuple):
        return f"[{', '.join(_as_text(key, entry) for entry in source)}]"
    if isinstance(source, bool) or not isinstance(source, str | int | float):
        raise InputError(f"{key} must be a number or a formula, not {quoted(source)}.")
    if isinstance(source, float) and not math.isfinite(source):
        raise InputError(f"{key} must be finite, not {source}.")
    return str(source)
