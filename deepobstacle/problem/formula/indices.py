"""x[0] and x(1). Python counts from 0 and Julia from 1, so the whole file must show which."""

import re
from collections.abc import Mapping

from deepobstacle.problem import limits
from deepobstacle.problem.formula.syntax import INDEXED, FormulaError, Node

_INDEXED = re.compile(rf"(?<!\w){INDEXED}")


class Counting:
    """Collects the signs of how a file counts."""

    def __init__(self, d: int):
        self._d = d
        self._signs: dict[int, str] = {}  # a first index, and a place that proves it
        self.x_is_indexed = False

    def read(self, source: object) -> None:
        """Take note of every text in a value of any kind."""
        pending, seen = [source], {}
        while pending:
            value = pending.pop()
            if isinstance(value, str):
                self._read_text(value[: limits.FORMULA_CHARACTERS])
            elif isinstance(value, Mapping | list | tuple) and id(value) not in seen:
                seen[id(value)] = value
                pending.extend(value.values() if isinstance(value, Mapping) else value)

    def _read_text(self, text: str) -> None:
        for match in _INDEXED.finditer(text):
            index = int(match["index"])
            self.x_is_indexed |= match["vector"] == "x"
            if index == 0:
                self._signs.setdefault(0, match.group())
            elif index == self._d and match["vector"] in ("x", "X"):
                self._signs.setdefault(1, match.group())

    def offset(self, node: Node, length: int) -> int:
        """The entry, from 0, that an index node picks from a vector of this length."""
        index = int(node.text)
        remedy = "write x1 for the first axis, x2 for the second"
        if node.operands[0].text not in ("x", "X"):
            remedy = "give each entry a name of its own in define"
        if len(self._signs) == 2:
            message = f"{self._signs[0]} counts from 0 but {self._signs[1]} from 1; {remedy}"
        elif index > length or (index == length and 0 in self._signs):
            message = f"{node.written} is beyond the {length} entries of {node.operands[0].text}"
        elif not self._signs or (1 in self._signs and re.search(r":\s*[0-9]", node.written)):
            message = f"{node.written} may count from 0 or from 1; {remedy}"
        else:
            return index - next(iter(self._signs))
        raise FormulaError(message, node.position)
