import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from deepobstacle import InputError
from deepobstacle.problem.formula import Scope
from deepobstacle.problem.probes import with_gradient

POINT = torch.tensor([[3.0, -4.0]], dtype=torch.float64)


def value(text, **define):
    return float(Scope(2, define).formula("force", text)(POINT))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^3**2", 512),
        ("2^-1", 0.5),
        ("12/x/2 - 1 - 1", 0),
        ("r + d + x1 + x2", 6),
        ("y^3", -64),
        ("(x > 0) + (y >= 0) + (x == 3) + (x != 3)", 2),
        ("y < 0 < x", 1),
        ("x > 0 and not y > 0 or 0", 1),
        ("y > 0 and log(y) > 1", 0),
        ("min(x, y, 0) + max(X) + min(abs(X))", 2),
        ("clip(x, 0, 1) + atan2(0, y)", 1 + math.pi),
        ("sum(X*[1, 2]) + prod(X) + norm(X - 3*unit(1)) + dot(X, X)", 12),
        ("sum(linspace(0, x, 4))", 6),
        ("sum(where(X > 0, X, 10))", 13),
        ("−2·π×x² + x₂⁻¹", -18 * math.pi - 0.25),
        ("1e−3 + .5 + 1.E1", 10.501),
        ("+".join(["x"] * 3000), 9000),
    ],
    ids=lambda case: str(case)[:30],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def test_definitions_come_in_order_and_may_be_lists():
    assert value("b + z", a=[1, "2*x"], b="sum(a)", z=1) == 8
    with pytest.raises(InputError, match="define.a.*unknown name 'b'"):
        value("a", a="b", b=1)


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("where(r < 1, sqrt(1 - r^2), 2*x)", [2, 0]),
        ("where(r < 1, root*x, r)", [0.6, -0.8]),
        ("where(y > 0, x*log(y), 0) + x", [1, 0]),
        ("where(x == 3, y, 1/(x - 3))", [0, 1]),
        ("sum(where(X > 0, sqrt(X*x), 0))", [1, 0]),
    ],
)
def test_a_branch_not_taken_may_be_undefined(text, slope):
    result, gradient = with_gradient(
        Scope(2, {"root": "sqrt(1 - r^2)"}).formula("force", text), POINT
    )
    assert result.isfinite().all() and gradient[0].tolist() == pytest.approx(slope)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x.__class__", "character 2.*'.' is not allowed"),
        ("__import__(x)", "unknown function"),
        ("sine(x)", "Did you mean 'sin'"),
        ("x3", "no 'x3' when d = 2"),
        ("z", "no 'z' when d = 2"),
        ("2x", r"write \* to multiply"),
        ("0,5", "decimals are written with a point"),
        ("X", "gives a vector"),
        ("sum(X + [1, 2, 3])", "length 2 and 3"),
        ("atan2(x)", "takes 2 arguments"),
        ("sum(unit(3))", "whole number from 1"),
        ("sum(linspace(0, 1, 9^9^9))", "limit of 4096"),
        ("(" * 5000 + "x" + ")" * 5000, "nested deeper"),
        ("-" * 5000 + "x", "nested deeper"),
        ("x+" * 20000 + "x", "longer than the limit"),
        ("+".join(["sum(x*linspace(0, 1, 4000))"] * 100), "operations a point"),
    ],
    ids=lambda case: case[:20],
)
def test_refusals_name_the_key_and_the_place(text, message):
    with pytest.raises(InputError, match=f"^force, at .*{message}|^force, at {message}"):
        value(text)


def test_huge_powers_and_chains_of_definitions_cost_nothing():
    assert value("9^9^9") == math.inf
    define = {"a0": "x"} | {f"a{i}": f"(a{i - 1} + a{i - 1})/2" for i in range(1, 400)}
    assert value("a399", **define) == 3


def _combine(children):
    def binary(sign, left, right):
        results = {"+": left[1] + right[1], "-": left[1] - right[1], "*": left[1] * right[1]}
        return f"({left[0]} {sign} {right[0]})", results[sign]

    def call(name, argument):
        return f"{name}({argument[0]})", {"abs": abs, "tanh": math.tanh, "-": lambda v: -v}[name](
            argument[1]
        )

    return st.builds(binary, st.sampled_from("+-*"), children, children) | st.builds(
        call, st.sampled_from(["abs", "tanh", "-"]), children
    )


LEAVES = st.sampled_from([("x", 3.0), ("y", -4.0), ("r", 5.0)]) | st.floats(0, 9).map(
    lambda v: (repr(v), v)
)


@given(st.recursive(LEAVES, _combine, max_leaves=10))
def test_random_expressions_agree_with_python(case):
    assert value(case[0]) == pytest.approx(case[1], abs=1e-6)


WORDS = [
    "x",
    "X",
    "r",
    "2",
    "0.5",
    "1e400",
    "(",
    ")",
    "[",
    "]",
    ",",
    "+",
    "-",
    "*",
    "/",
    "^",
    "<",
    "==",
    "and",
    "not",
    "sum",
    "min",
    "dot",
    "where",
    "linspace",
    "unit",
    "²",
    ".",
    *("?", ":", "&", "|", "!", "~", "%", ".^", "if", "else", "np.", "x[0]", "x(2)", "axis="),
]


@given(st.lists(st.sampled_from(WORDS), max_size=10).map(" ".join) | st.text(max_size=20))
def test_any_text_is_a_formula_or_a_clear_error(text):
    try:
        assert isinstance(value(text), float)
    except InputError as error:
        assert str(error).startswith("force")
