"""From a tree to an expression, with the checks that a user's text needs."""

import math
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise

from deepobstacle.problem import limits
from deepobstacle.problem.formula import calls, graph, hints, spellings
from deepobstacle.problem.formula.graph import Expression, Table, apply, number
from deepobstacle.problem.formula.indices import Counting
from deepobstacle.problem.formula.operations import REDUCTIONS
from deepobstacle.problem.formula.syntax import COMPARISONS, FormulaError, Node, axis_of, parse

# Names that no problem may define. Never add to them: a released file may use any other name.
RESERVED = (
    *("X", "d", "pi", "r", "and", "or", "not", "sin", "cos", "tan", "exp", "log", "sqrt", "abs"),
    *("tanh", "atan2", "clip", "where", "min", "max", "sum", "prod", "norm", "dot", "linspace"),
    "unit",
)
_BITWISE = ("&", "|")


class Compiler:
    """Knows a problem's names, and counts the work for each point over all that it compiles."""

    def __init__(self, d: int, counting: Counting, timed: bool):
        self._d, self._timed = d, timed
        self._counting = counting
        self._operations = 0
        self._compiled: dict[Node, Expression] = {}
        self._with_x = {"x"}  # names whose value would differ if x were the whole point
        point = graph.point(d)
        self._terms = {"d": number(d), "pi": number(math.pi), "X": point, "r": apply("norm", point)}
        self.tables: dict[str, Table] = {}
        self.defined: list[str] = []  # also the names whose turn has not yet come

    def read(self, text: str) -> Node:
        """The tree of a text, in our own spelling."""
        self._counting.read(text)
        return self._translate(parse(text))

    def _translate(self, node: Node) -> Node:
        """A problem's own names win over ours, which remain behind a library's prefix."""
        if node.kind == "name" and node.text not in self.defined and node.text not in self.tables:
            return spellings.constant(node)
        if node.kind == "index" or not node.operands:
            return node
        node = replace(node, operands=tuple([self._translate(o) for o in node.operands]))
        if node.kind != "call" or node.text in ("-", "not"):
            return node
        if node.text in self._terms or 1 <= axis_of(node.text) <= self._d:
            message = f"'{node.text}' is a value here, not a function; write * to multiply"
            raise FormulaError(message, node.position)
        return replace(node, kind="table") if node.text in self.tables else spellings.call(node)

    def define(self, name: str, tree: Node) -> None:
        self._terms[name] = self.compile(tree)
        if self._has_x(tree):
            self._with_x.add(name)

    def compile(self, node: Node) -> Expression:
        if node.kind == "index":
            term = self._entry(node)
        elif node.operands:
            term = self._combine(node, [self.compile(operand) for operand in node.operands])
        else:
            term = self._lookup(node) if node.kind == "name" else number(float(node.text))
        self._compiled[node] = term
        return term

    def _lookup(self, node: Node) -> Expression:
        name, axis = node.text, axis_of(node.text)
        if name in self._terms:
            return self._terms[name]
        if 1 <= axis <= self._d:
            return graph.axis(axis - 1)
        if name == "t" and self._timed and name not in (*self.defined, *self.tables):
            return graph.axis(self._d)
        if name in self.defined:
            message = f"unknown name '{name}' so far: a definition may use only those above it"
        elif name in RESERVED or name in self.tables:
            message = f"'{name}' is a function: write {name}(...)"
        elif axis >= 0:
            message = f"there is no '{name}' when d = {self._d}: the axes are x1 to x{self._d}"
        elif name == "t":
            message = "unknown name 't': it is the time only in a problem with a duration"
        else:
            is_function = name in calls.FUNCTIONS or name in spellings.ALIASES
            message = hints.unknown_name(name, self.defined, is_function)
        raise FormulaError(message, node.position)

    def _entry(self, node: Node) -> Expression:
        (name,) = node.operands
        vector = graph.point(self._d) if name.text == "x" else self._lookup(name)
        if vector.length is None:
            raise FormulaError(f"'{name.text}' is a number and has no entries", node.position)
        return self._pick(node, vector, self._counting.offset(node, vector.length))

    def _pick(self, node: Node, vector: Expression, index: int) -> Expression:
        self._charge(node, len(graph.nodes(vector, lambda part: part.length is not None)))
        return graph.entry(vector, index)

    def _charge(self, node: Node, operations: int) -> None:
        self._operations += operations
        if self._operations > limits.OPERATIONS:
            message = f"the formulas pass the limit of {limits.OPERATIONS:,} operations a point"
            raise FormulaError(message, node.position)

    def _combine(self, node: Node, terms: list[Expression]) -> Expression:
        fixed_last = node.text == "unit" or (node.signs == ("^",) and terms[1].number is not None)
        self._charge(node, sum(term.length or 1 for term in terms) - fixed_last)
        if node.kind == "vector":
            if any(term.length is not None for term in terms):
                raise FormulaError("the entries of a vector must be numbers", node.position)
            calls.whole(node, number(len(terms)), "a vector's length", limits.VECTOR_LENGTH)
            return apply("vector", *terms)
        if node.kind == "table":
            return self._table(node, terms)
        if node.kind == "keyword":  # only a table's arguments still have them
            raise FormulaError(f"a table takes no {node.text}=", node.position)
        calls.check_lengths(node, terms)
        if node.written in (*_BITWISE, "!", "~"):
            self._check_logic(node, terms)
        return _chain(node, terms) if node.kind == "chain" else self._call(node, terms)

    def _table(self, node: Node, terms: list[Expression]) -> Expression:
        table, count = self.tables[node.text], sum(term.length or 1 for term in terms)
        if count != table.arity:
            wanted = f"{table.arity} argument{'s' * (table.arity > 1)}"
            raise FormulaError(f"{node.text} takes {wanted}, not {count}", node.position)
        entries = [self._pick(node, term, i) for term in terms for i in range(term.length or 1)]
        return apply("table", *entries, table=table)

    def _call(self, node: Node, terms: list[Expression]) -> Expression:
        if node.text not in calls.FUNCTIONS and node.text not in ("-", "not"):
            message = hints.unknown_function(node.written, calls.FUNCTIONS, self.tables)
            raise FormulaError(message, node.position)
        result = calls.call(node, terms, self._d)
        if node.text == "dot" or (node.text in (*REDUCTIONS, "mean") and len(terms) == 1):
            self._check_reduction(node, terms)
        if node.text in ("dot", "linspace"):  # these work on a vector of their own making
            self._charge(node, max(term.length or 1 for term in (result, *terms)) - 1)
        return result

    def _check_reduction(self, node: Node, terms: list[Expression]) -> None:
        """Elsewhere x is often the whole point, or an array of all points. Here it is x1."""
        foreign = node.written not in RESERVED
        from_library = foreign and node.written != "mean"
        if self._d > 1 and (from_library or self._counting.x_is_indexed) and self._has_x(node):
            message = "x may mean the point or its first coordinate here; write X or x1"
            raise FormulaError(message, node.position)
        harmless = self._d == 1 and node.text not in ("min", "max", "mean")
        if foreign and not harmless and any(term.length is None for term in terms):
            message = f"{node.written} needs a vector, such as the point X; "
            raise FormulaError(message + "a formula sees one point at a time", node.position)

    def _has_x(self, tree: Node) -> bool:
        pending = [tree]
        while pending:
            node = pending.pop()
            if node.kind == "name" and node.text in self._with_x:
                return True
            if node.kind in ("call", "chain"):
                pending.extend(node.operands)
        return False

    def _check_logic(self, node: Node, terms: list[Expression]) -> None:
        """Python binds & before <, and C and MATLAB after. But Python's & takes no fractions, so
        `x > 0 & y > 0` has one reading, while `x < 1 & 0 < y` has two.
        """
        if not all(term.logical for term in terms):
            message = f"{node.written} needs tests in parentheses, such as (x > 0)"
            raise FormulaError(message, node.position)
        for left, right in pairwise(node.operands):
            (a, loose_a), (b, loose_b) = _neighbour(left, -1), _neighbour(right, 0)
            if (loose_a or loose_b) and all(_may_be_whole(self._compiled[n]) for n in (a, b)):
                message = f"tools differ on whether {node.written} binds before a comparison; "
                raise FormulaError(message + "put each test in parentheses", right.position)


def _chain(node: Node, terms: list[Expression]) -> Expression:
    if node.signs[0] in COMPARISONS:
        pairs = zip(node.signs, pairwise(terms), strict=True)
        return reduce(partial(apply, "*"), (apply(sign, *pair) for sign, pair in pairs))
    total = terms[0]
    for sign, term in zip(node.signs, terms[1:], strict=True):
        total = apply("mod" if sign == "%" else sign, total, term)
    return total


def _neighbour(node: Node, side: int) -> tuple[Node, bool]:
    """What stands next to a sign, and whether it belongs to a comparison without parentheses."""
    while node.written in _BITWISE and not node.bracketed:
        node = node.operands[side]
    loose = not node.bracketed and bool(node.signs) and node.signs[0] in COMPARISONS
    return (node.operands[side] if loose else node), loose


def _may_be_whole(term: Expression) -> bool:
    return term.stepwise if term.constant is None else bool((term.constant % 1 == 0).all())
