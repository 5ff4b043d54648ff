"""From a formula's text to its tree."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from deepobstacle.problem import limits
from deepobstacle.problem.text import MINUS_SIGNS

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
KEYWORDS = ("and", "or", "not")

_AXES = {"x": 1, "y": 2, "z": 3}
# The signs between operands, from the loosest binding to the tightest.
_LEVELS = (("or",), ("and",), ("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/", "%"))
_NOT_LEVEL = 2  # `not` binds looser than this level's signs, and tighter than those before
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWER_RAISED = str.maketrans(_RAISED, "0123456789-")
_LOWER_INDEX = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/", "π": "pi", "√": "sqrt"}
_SPELLINGS |= dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys("×·⋅∗", "*")
_SPELLINGS |= {"&&": "and", "||": "or", "~=": "!="}
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*+"
_LIBRARY = (
    r"std::|(?:np|numpy|jnp|jax\.numpy|math|Math|torch|ufl|dolfin|fenics|sympy|sp|scipy|special)"
    r"\.(?:(?:linalg|special)\.)?"
)
# v[0], v[:, 0], v[..., 0], v[0, :] and v[:, 0:1]; and for the point, the same in parentheses.
INDEXED = (
    rf"(?P<vector>[xX](?=\s*+\()|{NAME}(?=\s*+\[))\s*+(?:(?P<square>\[)|\()\s*+"
    r"(?:(?::|\.\.\.)\s*+,\s*+)?(?P<index>[0-9]{1,9})\s*+"
    r"(?::\s*+(?P<stop>[0-9]{1,9})\s*+|,\s*+:\s*+)?(?(square)\]|\))"
)
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+{MINUS_SIGNS}]?[0-9]+)?)"
    rf"|(?P<raised>⁻?[{_RAISED[:-1]}]+)|(?P<indexed>{INDEXED})"
    r"|(?P<keyword>axis|dim|keepdims?|(?:a_)?(?:min|max))\s*+=(?!=)"
    rf"|(?P<name>(?:{_LIBRARY})?{NAME}|√)(?:\.(?=\())?"
    rf"|(?P<sign>\*\*|&&|\|\||\.?(?:[<>=!~]=|[-+*^<>&|!{MINUS_SIGNS}]|/(?!/))"
    r"|[()\[\],≤≥≠÷×·⋅∗%~?:])"
)


class FormulaError(Exception):
    """A fault at a position of the text, counted from 0."""

    def __init__(self, message: str, position: int):
        super().__init__(message)
        self.position = position


@dataclass(frozen=True, eq=False)
class Node:
    """kind is number, name, call, table, keyword, index, vector, or chain: operands with `signs`
    between them. `written` is the user's spelling, where `text` or `signs` have ours.
    """

    kind: str
    text: str
    position: int
    operands: tuple["Node", ...] = ()
    signs: tuple[str, ...] = ()
    written: str = ""
    bracketed: bool = False


def check_count(call: Node, count: int, advice: str = "") -> None:
    if len(call.operands) != count:
        message = f"{call.written} takes {count} argument{'s' * (count > 1)}"
        message += f", not {len(call.operands)}{'; ' * bool(advice)}{advice}"
        raise FormulaError(message, call.position)


def axis_of(name: str) -> int:
    """The axis that a name stands for, from 1; -1 for other names."""
    return int(name[1:]) if re.fullmatch(r"x[0-9]{1,9}", name) else _AXES.get(name, -1)


def plain_name(name: str) -> str:
    """x₁ is x1 and π is pi."""
    return _SPELLINGS.get(name, name).translate(_LOWER_INDEX)


def parse(text: str) -> Node:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(f"longer than the limit of {limits.FORMULA_CHARACTERS:,} characters", 0)
    if re.match(r"\s*+lambda\s[\w\s,]++:", text):
        raise FormulaError("leave out lambda, and write only what follows the colon", 0)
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
        kind = match.lastgroup or ""
        word = match[kind]
        if kind == "raised":
            tokens.append(Node("sign", "^", position))
            tokens.append(Node("number", word.translate(_LOWER_RAISED), position))
        elif kind == "number":
            tokens.append(Node("number", re.sub(f"[{MINUS_SIGNS}]", "-", word), position))
        elif kind == "indexed":
            tokens.append(_index(match))
        else:
            kind = "sign" if word in KEYWORDS else kind
            tokens.append(Node(kind, plain_name(word.lstrip(".")), position, written=word))
        position = match.end()
    return [*tokens, Node("end", "", len(text))]


def _index(match: re.Match[str]) -> Node:
    if match["stop"] and int(match["stop"]) != int(match["index"]) + 1:
        raise FormulaError("a slice may hold one entry only; write [x1, x2]", match.start())
    vector = Node("name", plain_name(match["vector"]), match.start())
    return Node("index", match["index"], match.start(), (vector,), written=match.group())


def _stray(character: str) -> str:
    if character == "\ufffd":
        return "a character in an unknown encoding; save the file as UTF-8"
    if character == "/":
        return "// has several meanings; write floor(a/b) to divide and round down"
    hints = {
        "=": "; write only the right-hand side, or == to compare",
        ";": "; write one expression, and name its parts in define",
        "@": "; leave out @(x, y) in front, and write dot(a, b) for a product",
    }
    return f"{character!r} is not allowed in a formula{hints.get(character, '')}"


_BARS = "; write abs(...) or norm(...) for |...|"
_MISPLACED = {
    ",": "; decimals are written with a point",
    "[": "; a function takes (...), and an index is a whole number from 0 or 1, as in x[0]",
}


def _shown(token: Node) -> str:
    return f"'{(token.written or token.text)[:80]}'" if token.text else "the end"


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
        hint = "; write * to multiply" if token.kind != "sign" and token.text else ""
        hint = _MISPLACED.get(token.text, hint)
        raise FormulaError(f"expected {wanted} but found {_shown(token)}{hint}", token.position)

    def expression(self) -> Node:
        first = self._chain(0)
        if self._at("?"):
            self._tokens.pop()
            test, yes = first, self._nested(self.expression)
            self.expect(":")
        elif self._tokens[-1].text == "if":
            self._tokens.pop()
            test, yes = self._chain(0), first
            self.expect("else")
        else:
            return first
        return Node("call", "where", first.position, (test, yes, self._nested(self.expression)))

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

    def _chain(self, level: int) -> Node:
        if level == _NOT_LEVEL and self._at("not"):
            position = self._tokens.pop().position
            return Node("call", "not", position, (self._nested(lambda: self._chain(level)),))
        operands, between = [], []
        while True:
            operands.append(self._chain(level + 1) if level + 1 < len(_LEVELS) else self._signed())
            if not self._at(*_LEVELS[level]):
                break
            between.append(self._tokens.pop().text)
        if not between:
            return operands[0]
        chain = Node("chain", "", operands[0].position, tuple(operands), tuple(between))
        if word := {"&": "and", "|": "or"}.get(between[0]):
            return replace(chain, signs=(word,) * len(between), written=between[0])
        return chain

    def _signed(self) -> Node:
        if self._at("+", "-", "!", "~"):
            sign = self._tokens.pop()
            operand = self._nested(self._signed)
            if sign.text == "+":
                return operand
            name = "-" if sign.text == "-" else "not"
            return Node("call", name, sign.position, (operand,), written=sign.text)
        base = self._atom()
        if not self._at("^"):
            return base
        sign = self._tokens.pop()
        exponent = top = self._nested(self._signed)
        while top.text == "-" and not top.bracketed:
            top = top.operands[0]
        if top.signs == ("^",) and not top.bracketed and ".^" in (sign.written, top.written):
            message = "tools differ on a.^b.^c; write (a^b)^c or a^(b^c)"
            raise FormulaError(message, sign.position)
        return Node("chain", "", base.position, (base, exponent), ("^",), sign.written)

    def _atom(self) -> Node:
        token = self._tokens.pop()
        if (token.kind == "name" or token.written in ("and", "or")) and self._at("("):
            self._tokens.pop()
            return Node("call", token.text, token.position, self._list(")"))
        if token.kind in ("name", "number", "index"):
            return token
        if token.text == "[":
            return Node("vector", "", token.position, self._list("]"))
        if token.text == "(":
            inner = self._nested(self.expression)
            self.expect(")")
            return replace(inner, bracketed=True)
        message = f"expected a number, a name or '(' but found {_shown(token)}"
        raise FormulaError(message + _BARS * (token.written in ("|", "||")), token.position)

    def _list(self, closer: str) -> tuple[Node, ...]:
        items = []
        while True:
            named = closer == ")" and self._tokens[-1].kind == "keyword"
            keyword = self._tokens.pop() if named else None
            item = self._nested(self.expression)
            items.append(replace(keyword, operands=(item,)) if keyword else item)
            if not self._at(","):
                break
            self._tokens.pop()
        self.expect(closer)
        return tuple(items)
