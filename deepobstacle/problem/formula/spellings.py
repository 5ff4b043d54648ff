"""Rewrites a tree from other tools' spellings to our own, where they have one meaning."""

import math
from dataclasses import replace

from deepobstacle.problem.formula.special import BESSELS
from deepobstacle.problem.formula.syntax import FormulaError, Node, check_count

_CONSTANTS = {
    **dict.fromkeys(("Pi", "PI", "M_PI", "DOLFIN_PI"), math.pi),
    **dict.fromkeys(("e", "ℯ", "M_E"), math.e),
    **dict.fromkeys(("inf", "Inf"), math.inf),
    "DOLFIN_EPS": 3e-16,
}
# Alone, E is more often a modulus that was not defined.
_LIBRARY_CONSTANTS = _CONSTANTS | {"pi": math.pi, "E": math.e}

_SYNONYMS = {
    "abs": "fabs absolute",
    "log": "ln",
    "sign": "sgn signum",
    "trunc": "fix",
    "ceil": "ceiling",
    "fmod": "rem",
    "clip": "clamp",
    "where": "if ifelse conditional",
    "min": "minimum fmin min_value amin",
    "max": "maximum fmax max_value amax",
    "atan2": "arctan2 atan_2",
    "dot": "inner",
    "norm": "vector_norm",
    "sigmoid": "expit",
    "not": "logical_not",
    **{f"a{f}": f"arc{f}" for f in ("sin", "cos", "tan")},
    **{f"a{f}": f"arc{f} ar{f}" for f in ("sinh", "cosh", "tanh")},
    **{f: f"bessel{f} bessel_{f} modified_bessel_{f}" for f in BESSELS},
    **{f"bessel{k}": f"bessel_{k} cyl_bessel_{k} {k}v {k}n" for k in "jyk"},
    "besseli": "bessel_i cyl_bessel_i iv",
}
ALIASES = {alias: name for name, aliases in _SYNONYMS.items() for alias in aliases.split()}
_SIGNS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_SIGNS |= {"pow": "^", "power": "^", "logical_and": "and", "logical_or": "or"}
_WRAPPERS = ("array", "asarray", "tensor", "as_vector", "constant")
# A spreadsheet's LOG has base 10, and the others take their arguments in the other order.
_SPREADSHEET = ("LOG", "ATAN2", "BESSELJ", "BESSELY", "BESSELI", "BESSELK")
_NUMPY = ("np", "numpy", "jnp", "jax")
_REDUCTIONS = ("sum", "prod", "mean", "norm", "min", "max")
_BOUNDS = {"min": "max", "a_min": "max", "max": "min", "a_max": "min"}


def constant(node: Node) -> Node:
    """The number that a name stands for, or else the name."""
    library, name = _split(node.text)
    value = (_LIBRARY_CONSTANTS if library else _CONSTANTS).get(name)
    return node if value is None else Node("number", repr(value), node.position)


def _split(text: str) -> tuple[str, str]:
    """np.linalg.norm is the name norm in the library np."""
    *path, name = text.replace("::", ".").split(".")
    return (path[0] if path else ""), name


def call(node: Node) -> Node:
    """A call under our name for it, or the sign that it stands for."""
    library, spelt = _split(node.text)
    spelt = spelt if spelt in _SPREADSHEET else spelt.lower()
    name = ALIASES.get(spelt, spelt)
    if name == "remainder" and library in (*_NUMPY, "torch"):
        name = "mod"
    if name == "round" and library in (*_NUMPY, "torch"):
        name = "rint"
    node = _without_keywords(replace(node, text=name, written=node.text))
    if node.text != name:
        return node
    if name in _WRAPPERS:
        check_count(node, 1)
        return node.operands[0]
    if name in (*_SIGNS, "and", "or"):
        count = max(2, len(node.operands)) if name in ("and", "or") else 2
        check_count(node, count)
        signs = (_SIGNS.get(name, name),) * (count - 1)
        return replace(node, kind="chain", text="", signs=signs, bracketed=True)
    if name == "log" and len(node.operands) == 2 and library in ("math", "sympy"):
        logs = tuple(replace(node, operands=(operand,)) for operand in node.operands)
        return Node("chain", "", node.position, logs, ("/",))
    if name in ("min", "max") and len(node.operands) > 1:
        _refuse_axis(node, library, spelt)
    return node


def _refuse_axis(node: Node, library: str, spelt: str) -> None:
    second = node.operands[1]
    second = second.operands[0] if second.text == "-" else second
    whole = second.kind == "number" and second.text.isdigit()
    if spelt == "a" + node.text or (
        spelt == node.text and (library in _NUMPY or (library == "torch" and whole))
    ):
        message = f"the second argument of {node.written} is an axis; write {node.text}(a, b) "
        message += f"to compare two values, or {node.text}(v) for a vector's entries"
        raise FormulaError(message, node.position)


def _without_keywords(node: Node) -> Node:
    keywords = [operand for operand in node.operands if operand.kind == "keyword"]
    if not keywords:
        return node
    result = replace(node, operands=tuple(o for o in node.operands if o.kind != "keyword"))
    alone = len(result.operands) == 1
    for keyword in sorted(keywords, key=lambda k: _BOUNDS.get(k.text, "")):  # the floor first
        if alone and node.text == "clip" and keyword.text in _BOUNDS:
            inner = result.operands[0] if result.text == "clip" else result
            operands = (inner, *keyword.operands)
            result = Node("call", _BOUNDS[keyword.text], node.position, operands)
        # A value at one point has only one axis to reduce, whatever its number.
        elif not alone or node.text not in _REDUCTIONS or keyword.text in _BOUNDS:
            raise FormulaError(f"{node.written} takes no {keyword.text}= here", keyword.position)
        else:
            result = replace(result, written=f"{node.written}(..., {keyword.text}=...)")
    return result
