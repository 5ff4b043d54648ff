"""From a formula's text to its tree."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from deepobstacle.problem import limits
from deepobstacle.problem.text import MINUS_SIGNS

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
KEYWORDS = ("and", "or", "not")

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWER_RAISED = str.maketrans(_RAISED, "0123456789-")
_LOWER_INDEX = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/", "π": "pi", "√": "sqrt"}
_SPELLINGS |= dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys("×·⋅∗", "*")
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+{MINUS_SIGNS}]?[0-9]+)?)"
    rf"|(?P<raised>⁻?[{_RAISED[:-1]}]+)|(?P<name>{NAME}|√)"
    rf"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>()\[\],≤≥≠÷×·⋅∗{MINUS_SIGNS}])"
)


class FormulaError(Exception):
    """A fault at a position of the text, counted from 0."""

    def __init__(self, message: str, position: int):
        super().__init__(message)
        self.position = position


@dataclass(frozen=True)
class Node:
    """kind is number, name, call, vector, or chain: operands with `signs` between them."""

    kind: str
    text: str
    position: int
    operands: tuple["Node", ...] = ()
    signs: tuple[str, ...] = ()


def plain_name(name: str) -> str:
    """x₁ is x1 and π is pi."""
    return _SPELLINGS.get(name, name).translate(_LOWER_INDEX)


def parse(text: str) -> Node:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(f"longer than the limit of {limits.FORMULA_CHARACTERS:,} characters", 0)
    parser = _Parser(_tokens(text))
    tree = parser.expression()
    parser.expect("")
    return tree


def _tokens(text: str) -> list[Node]:
    tokens = []
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        match = _TOKEN.match(text, position)
        if match is None:
            raise FormulaError(_stray(text[position]), position)
        kind, word = match.lastgroup, match.group()
        if kind == "raised":
            tokens.append(Node("sign", "^", position))
            tokens.append(Node("number", word.translate(_LOWER_RAISED), position))
        elif kind == "number":
            tokens.append(Node("number", re.sub(f"[{MINUS_SIGNS}]", "-", word), position))
        else:
            is_name = kind == "name" and word not in KEYWORDS
            tokens.append(Node("name" if is_name else "sign", plain_name(word), position))
        position = match.end()
    return [*tokens, Node("end", "", len(text))]


def _stray(character: str) -> str:
    if character == "\ufffd":
        return "a character in an unknown encoding; save the file as UTF-8"
    hints = {"=": "; write == to compare", "|": "; write abs(...) or norm(...)"}
    return f"{character!r} is not allowed in a formula{hints.get(character, '')}"


class _Parser:
    """Recursive descent, from the loosest binding to the tightest."""

    def __init__(self, tokens: list[Node]):
        self._tokens = tokens[::-1]
        self._depth = 0

    def expect(self, text: str) -> None:
        token = self._tokens.pop()
        if token.text == text:
            return
        wanted = f"'{text}'" if text else "the end"
        found = f"'{token.text}'" if token.text else "the end"
        hint = "; write * to multiply" if token.kind != "sign" and token.text else ""
        if token.text == ",":
            hint = "; decimals are written with a point"
        raise FormulaError(f"expected {wanted} but found {found}{hint}", token.position)

    def expression(self) -> Node:
        return self._chain(("or",), lambda: self._chain(("and",), self._negation))

    def _at(self, *signs: str) -> bool:
        return self._tokens[-1].kind == "sign" and self._tokens[-1].text in signs

    def _nested(self, rule: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > limits.NESTING:
            message = f"nested deeper than the limit of {limits.NESTING}"
            raise FormulaError(message, self._tokens[-1].position)
        node = rule()
        self._depth -= 1
        return node

    def _chain(self, signs: tuple[str, ...], rule: Callable[[], Node]) -> Node:
        operands, between = [rule()], []
        while self._at(*signs):
            between.append(self._tokens.pop().text)
            operands.append(rule())
        if not between:
            return operands[0]
        return Node("chain", "", operands[0].position, tuple(operands), tuple(between))

    def _negation(self) -> Node:
        if self._at("not"):
            return Node("call", "not", self._tokens.pop().position, (self._nested(self._negation),))
        return self._chain(COMPARISONS, self._sum)

    def _sum(self) -> Node:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._signed))

    def _signed(self) -> Node:
        if self._at("+", "-"):
            sign = self._tokens.pop()
            operand = self._nested(self._signed)
            return operand if sign.text == "+" else Node("call", "-", sign.position, (operand,))
        base = self._atom()
        if not self._at("^"):
            return base
        self._tokens.pop()
        return Node("chain", "", base.position, (base, self._nested(self._signed)), ("^",))

    def _atom(self) -> Node:
        token = self._tokens.pop()
        if token.kind == "name" and self._at("("):
            self._tokens.pop()
            return Node("call", token.text, token.position, self._list(")"))
        if token.kind in ("name", "number"):
            return token
        if token.text == "[":
            return Node("vector", "", token.position, self._list("]"))
        if token.text == "(":
            inner = self._nested(self.expression)
            self.expect(")")
            return inner
        found = f"'{token.text}'" if token.text else "the end"
        raise FormulaError(f"expected a number, a name or '(' but found {found}", token.position)

    def _list(self, closer: str) -> tuple[Node, ...]:
        items = [self._nested(self.expression)]
        while self._at(","):
            self._tokens.pop()
            items.append(self._nested(self.expression))
        self.expect(closer)
        return tuple(items)
