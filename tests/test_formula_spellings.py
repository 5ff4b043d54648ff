"""Formulas as users of other tools type them."""

import math

import pytest
import scipy.special
import torch
from hypothesis import given
from hypothesis import strategies as st

from deepobstacle import InputError
from deepobstacle.problem.formula import Scope, enclose, switches
from deepobstacle.problem.formula.calls import FUNCTIONS
from deepobstacle.problem.formula.spellings import ALIASES

POINT = torch.tensor([[3.0, -4.0]], dtype=torch.float64)


def value(text, *sources, **define):
    return float(Scope(2, define, sources=sources).formula("force", text)(POINT))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("np.maximum(0, 1 - np.hypot(x, y)/10) + numpy.arctan(1)/np.pi", 0.75),
        ("np.where((x > 0) & ~(y > 0) | (x == 0), np.power(x, 2), np.inf)", 9),
        ("np.linalg.norm(X - np.array([0, -8]), axis=-1) + np.max([x, y, 1])", 8),
        ("np.sum(X**2, axis=1) + mean(X) + np.remainder(y, x)", 26.5),
        ("torch.clamp(y, max=-5) + torch.clamp(x, max=1, min=2) + torch.max(x, y)", -1),
        ("torch.maximum(x[:, 1:2], torch.zeros_like(x[:, 0:1]))", 0),
        ("1 if y > 0 else math.log(8, 2) if x > 0 else 0", 3),
        ("x.^2.*y./2 + (x > 0 & y ~= 1) + (x < 0 | y > 0.5 & 1 > 0)", -17),
        ("(x.^2).^3 + 2.^-1 + rem(y, x) + and(x > 0, y < 0) + x(:, 2)", 725.5),
        ("abs.(x[2]) .+ ifelse(x[1] .> 0, ℯ, 0) + maximum(X)", 7 + math.e),
        ("x[0] > 5 ? 1 : x[1] < 0 && !(x[0] == 1) || 0 ? pow(x[0], 2) : 3", 9),
        ("std::fabs(y) + fmax(x, y) + cos(M_PI) + cos(DOLFIN_PI)", 5),
        ("ufl.conditional(And(lt(y, 0), Not(ge(x, 5)), Or(eq(x, 3), gt(y, 1))), 1, 2)", 1),
        ("Max(Abs(y), ufl.min_value(x, 7)) + inner(X, as_vector([1, 1])) + Constant(2)", 5),
        ("IF(le(x, 3), SQRT(4), 0) + if(ne(x, 3), 1, 0) + ln(e^2) + sympy.E", 4 + math.e),
        ("besselj(0, x) + scipy.special.kv(1, x)", scipy.special.j0(3) + scipy.special.k1(3)),
        ("bessel_Y(1, x) + torch.special.i0(y)", scipy.special.y1(3) + scipy.special.i0(4)),
        ("2*x % 4 + 1", 3),
    ],
)
def test_spellings(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x < 1 & 0 < y", "each test in parentheses"),
        ("(x > 0) | (y > 0) == 0", "each test in parentheses"),
        ("2*(x > 0) & (y > 0)", "needs tests"),
        ("!x > 0", "needs tests"),
        ("|x| + 1", r"write abs\("),
        ("x.^2.^3", r"write \(a\^b\)\^c"),
        ("lambda x, y: x", "leave out lambda"),
        ("x // 2", r"floor\(a/b\)"),
        ("log(x, 2)", r"log\(x\)/log\(base\)"),
        ("LOG(x)", "log10"),
        ("ATAN2(x, y)", "y first"),
        ("atan(y, x)", "atan2"),
        ("np.max(x, 0)", "is an axis"),
        ("torch.min(X, -1)", "is an axis"),
        ("np.max(y)", "one point at a time"),
        ("mean(y)", "one point at a time"),
        ("np.sum(x**2)", "write X or x1"),
        ("x[0] + norm(x - [1, 2])", "write X or x1"),
        ("sin(x, axis=1)", "takes no axis="),
        ("round(2.5)", "halves"),
        ("round(floor(x)/2)", "halves"),
        ("heaviside(0.5, x)", "value at 0"),
        ("step(0.5, x)", "x >= edge"),
        ("sinc(x)", "Tools differ"),
        ("math.remainder(x, 2)", "Tools differ"),
        ("besselj(2, x)", "0 or 1"),
        ("besselj(x, 0)", "0 or 1"),
        ("scipy.constants.e", "not allowed"),
        ("np.x", "unknown name"),
        ("E*x", "unknown name 'E'. Give it a value"),
        ("y - y0", "value in define"),
        ("x(y + 1)", r"write \* to multiply"),
        ("1 - u^3", "nonlinear terms are not supported"),
        ("norm(grad(u))", "nonlinear terms are not supported"),
        ("sqtr(x)", "Did you mean 'sqrt'"),
        ("heavyside(x)", "Did you mean 'heaviside'"),
        ("x[1]", "from 0 or from 1; write x1"),
        ("x[0] + x[2]", r"x\[0\] counts from 0 but x\[2\] from 1"),
        ("x[0] + x[3]", "beyond the 2 entries"),
        ("x[:, 0:2]", "one entry only"),
        ("x[-1]", "an index is a whole number"),
        ("y[0]", "has no entries"),
    ],
)
def test_what_has_two_meanings_or_none_is_refused(text, message):
    with pytest.raises(InputError, match=f"^force, at .*{message}"):
        value(text)


@pytest.mark.parametrize(
    "name",
    ["sinc", "sind", "erfi", "erfcx", "erfinv", "j2", "besselh", "log3", "logspace", "cumsum"]
    + ["asec", "acoth", "expi", "gamma", "median", "sqr", "squarewave", "cross", "logit", "R"],
)
def test_a_hint_never_offers_another_meaning(name):
    for text in name, f"{name}(x)":
        with pytest.raises(InputError) as error:
            value(text)
        assert "Did you mean" not in str(error.value)


def test_the_whole_file_decides_how_indices_count():
    assert value("x[1]", 3, None, abs, {"left": [["X[0]"]]}) == -4
    assert value("x[1]", "x(2)") == value("X(1)", a="x[2]") == 3
    assert value("a", "x[0]", c=[5, "7*x1"], a="x[1] + c[1]") == 17
    assert float(Scope(1).formula("force", "x[1]")(POINT[:, :1])) == 3
    with pytest.raises(InputError, match="from 0 or from 1"):
        value("x[1]", "max(0, 1) + exp(0)")
    with pytest.raises(InputError, match="write X or x1"):
        value("dot(q, q)", "x[0]", q="x - 0.5")


def test_a_problem_keeps_the_meaning_of_its_own_names():
    names = ["e", "sign", "mean", "inf", "y0", "step", "PI", "if", "else", "hypot", "dim", "u"]
    assert value(" + ".join(names), **dict.fromkeys(names, "x")) == 3 * len(names)
    assert value("np.sign(y)*np.e + mean", sign=1, e=1, mean="mean(X)") == -math.e - 0.5
    assert value("sum(x^2) + max(y)") == 5
    with pytest.raises(InputError, match="only those above"):
        value("a", a="2*e", e=3)
    for name in "y0", "constant":
        with pytest.raises(InputError, match="is a value here"):
            value(f"{name}(x + 1)", **{name: 2})


@pytest.mark.parametrize(
    "text",
    [
        "(r < 9) & ~(x < 1) & (np.abs(y) < 7)",
        "r < 9 && !(x[0] < 1) && fabs(x[1]) < 7",
        "And(lt(r, 9), Not(lt(x, 1)), lt(Abs(y), 7))",
    ],
)
def test_regions_are_smoothed_in_any_spelling(text):
    plain = Scope(2).level("inside", "r < 9 and not x < 1 and abs(y) < 7")
    assert Scope(2).level("inside", text).expression is plain.expression


def test_the_deepest_nesting_fits_on_the_stack():
    assert value("0 or 1 and 0 < 1 + 1*abs(" * 50 + "x" + ")^2" * 50) == 1


def _python(children):
    """Texts that mean the same to Python and to us."""
    templates = ["{} + {}", "{} - {}", "{}*{}", "{} % 1.7", "-{}", "({})", "math.hypot({}, {})"]
    templates += ["math.erf({})", "math.atan({})", "math.fmod({}, 1.3)", "math.floor({})"]
    templates += ["({} if {} > 0.1 else {})", "(({} < 0.1) & ({} > 0.1) | ({} > 1.1))"]
    return st.builds(str.format, st.sampled_from(templates), children, children, children)


@given(st.recursive(st.sampled_from(["x[0]", "x[1]", "math.e", "0.37", "2"]), _python))
def test_random_python_keeps_its_value(text):
    assert value(text, "x[0]") == pytest.approx(eval(text, {"math": math, "x": [3.0, -4.0]}))


LEAVES = ["x", "y", "X", "r", "x[0]", "x[1]", "e", "0", "1", "2", "0.5", "inf", "[1, y]"]
SIGNS = [*"+-*/^%<&|", ".*", ".^", ">=", "==", "~=", "&&", "||", "and", "or"]
NAMES = sorted({*FUNCTIONS, *ALIASES, "lt", "And", "Not", "pow", "np.max", "array", "", "!", "-"})


def _any(children):
    arguments = st.lists(children, min_size=1, max_size=3).map(", ".join) | children
    return (
        st.builds("{}({})".format, st.sampled_from(NAMES), arguments)
        | st.builds("({} {} {})".format, children, st.sampled_from(SIGNS), children)
        | st.builds("({} ? {} : {})".format, children, children, children)
    )


@given(st.recursive(st.sampled_from(LEAVES), _any, max_leaves=6))
def test_any_formula_is_refused_or_lies_in_its_enclosure(text):
    try:
        function = Scope(2, sources=["x[0]"]).formula("force", text)
    except InputError:
        return
    lower, upper = POINT / 7 - 0.3, POINT / 7 + 0.4
    x = lower.lerp(upper, torch.rand(50, 2, generator=torch.Generator().manual_seed(0)).double())
    for part in (function, *(switch.function for switch in switches(function))):
        values, (low, high, defined) = part(x), enclose(part, lower, upper)
        slack = 1e-9 * (1 + values.abs().nan_to_num(0, 0))
        assert not ((values < low - slack) | (values > high + slack)).any()
        assert values.isfinite().all() or not defined
