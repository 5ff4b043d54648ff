"""Each function's value and derivatives, against mpmath."""

import math
from functools import partial

import mpmath as mp
import numpy as np
import pytest
import scipy.special
import torch

from deepobstacle.problem.formula import Scope, enclose, is_smooth, switches
from deepobstacle.problem.formula.calls import FUNCTIONS
from deepobstacle.problem.formula.special import BESSELS

ALL = (-7.3, -0.6, -1e-9, 0, 0.019, 0.021, 0.4, 2.2, 5.1)
POSITIVE, NONZERO = ALL[4:], tuple(x for x in ALL if abs(x) > 1e-3)
UNIT = ALL[1:7]
KINDS = {"j": mp.besselj, "y": mp.bessely, "i": mp.besseli, "k": mp.besselk}
CASES = {
    **{f"{f}(x)": (getattr(mp, f), ALL) for f in ("sin", "cos", "tan", "sec", "atan", "exp")},
    **{f"{f}(x)": (getattr(mp, f), ALL) for f in ("sinh", "cosh", "tanh", "sech", "asinh")},
    **{f"{f}(x)": (getattr(mp, f), ALL) for f in ("expm1", "erf", "erfc", "sigmoid")},
    **{f"{f}(x)": (getattr(mp, f), UNIT) for f in ("asin", "acos", "atanh", "log1p")},
    **{f"{f}(x)": (getattr(mp, f), POSITIVE) for f in ("ln", "log10", "sqrt")},
    **{f"{f}(x)": (getattr(mp, f), NONZERO) for f in ("cot", "csc", "coth", "csch")},
    **{f"{f}(x)": (getattr(mp, f), NONZERO) for f in ("sign", "floor", "ceil")},
    **{f"{f}(x)": (partial(KINDS[f[0]], int(f[1])), ALL) for f in ("j0", "j1", "i0", "i1")},
    **{f"{f}(x)": (partial(KINDS[f[0]], int(f[1])), POSITIVE) for f in ("y0", "y1", "k0", "k1")},
    "acosh(x)": (mp.acosh, ALL[-2:]),
    "log2(x)": (lambda x: mp.log(x, 2), POSITIVE),
    "exp2(x)": (lambda x: 2**x, ALL),
    "square(x) + pow(x, 3) + pow(x, 1)": (lambda x: x**2 + x**3 + x, ALL),
    "pow(x, x)": (lambda x: x**x, POSITIVE),
    "cbrt(x)": (lambda x: mp.sign(x) * mp.cbrt(abs(x)), NONZERO),
    "hypot(x, 2, x - 1)": (lambda x: mp.sqrt(x**2 + 4 + (x - 1) ** 2), ALL),
    "x*round(x) + trunc(x)": (lambda x: x * mp.nint(x) + int(x), NONZERO),
    "x^2*heaviside(x) + step(x) + relu(x)": (lambda x: (x**2 + 1 + x) * int(x > 0), NONZERO),
    "x^3 % -1.7": (lambda x: x**3 + 1.7 * mp.floor(x**3 / -1.7), NONZERO),
    "mod(3.1, x^3)": (lambda x: 3.1 - x**3 * mp.floor(3.1 / x**3), (-0.6, 0.4, 2.2)),
    "fmod(x^3, x + 9)": (lambda x: x**3 - (x + 9) * int(x**3 / (x + 9)), NONZERO),
    "mean([x, x^2, 1])": (lambda x: (x + x**2 + 1) / 3, ALL),
    "x > 0 ? y0(x) + acosh(1 + x) : x^3": (
        lambda x: mp.bessely(0, x) + mp.acosh(1 + x) if x > 0 else x**3,
        (-0.6, 0.4),
    ),
}


def formula(text, d=1):
    return Scope(d).formula("force", text)


def column(points):
    return torch.tensor(points, dtype=torch.float64)[:, None]


def jet(function, x):
    results = [function(x.requires_grad_())]
    for _ in range(2):
        total = results[-1].sum() + 0 * (x**3).sum()
        results.append(torch.autograd.grad(total, x, create_graph=True)[0][:, 0])
    return results


@pytest.mark.parametrize("text", CASES)
def test_values_and_two_derivatives(text):
    exact, points = CASES[text]
    with mp.workdps(30):
        h = mp.mpf("1e-9")
        below, at, above = (np.array([exact(x + k * h) for x in points]) for k in (-1, 0, 1))
        expected = [at, (above - below) / (2 * h), (above - 2 * at + below) / h**2]
    for got, want in zip(jet(formula(text), column(points)), expected, strict=True):
        assert got.tolist() == pytest.approx(list(map(float, want)), rel=1e-9, abs=1e-9)
    on_meta = jet(formula(text), torch.empty(3, 1, device="meta"))
    assert [part.shape for part in on_meta] == [(3,)] * 3


@pytest.mark.parametrize("name", BESSELS)
def test_bessel_functions_are_accurate_far_out(name):
    x = np.linspace(0.01, 60, 6000)
    assert formula(f"{name}(x)")(column(x)).numpy() == pytest.approx(
        getattr(scipy.special, name)(x), rel=1e-13, abs=1e-13
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sign(0) + heaviside(0)", 0.5),
        ("step(0) + np.heaviside(0, 0.25)", 1.25),
        ("cbrt(-64) + cbrt(0)", -4),
        ("rint(2.5) + np.round(0.5) + round(1.5)", 4),
        ("-7 % 3", 2),
        ("fmod(-7, 3)", -1),
        ("i0(inf) + cbrt(inf)", math.inf),
    ],
)
def test_conventions(text, expected):
    assert formula(text).constant == expected


OF_ONE = FUNCTIONS - {"atan2", "hypot", "mod", "fmod", "clip", "where", "dot", "linspace", "unit"}
OF_ONE = sorted(f for f in OF_ONE - {"mean"} if not f.startswith("bessel"))


@pytest.mark.parametrize("name", [f for f in OF_ONE if not f.endswith("_like")])
def test_what_is_undefined_stays_so(name):
    assert formula(f"{name}(log(x))")(column([-1])).isnan()


@pytest.mark.parametrize(
    "text", [*(f"{f}(x)" for f in OF_ONE), "x % 0.7", "fmod(x, -0.7)", "atan2(x, -1)", "x^-1"]
)
def test_every_break_lies_on_a_switch_of_its_kind(text):
    x = column(np.linspace(-2.2, 2.3, 4002))
    function = formula(text)
    values = function(x)
    breaks = {
        "edge": values.isfinite().diff(),
        "jump": (values.diff().abs() > 0.3) & (values.abs() < 4).unfold(0, 2, 1).all(1),
    }
    crossed = {kind: torch.zeros(len(x) - 1, dtype=torch.bool) for kind in (*breaks, "kink")}
    for switch in switches(function):
        crossed[switch.kind] |= (switch.function(x) > 0).diff()
    poles = values.abs().nan_to_num(0).unfold(0, 2, 1).amin(1) > 800
    assert not (breaks["edge"] & ~crossed["edge"]).any()
    steep = torch.stack([crossed["edge"].roll(shift) for shift in range(-3, 4)]).any(0)
    assert not (breaks["jump"] & ~crossed["jump"] & ~steep).any()
    off_zero = x[1:, 0].abs() > 0.01  # trunc and fmod have a switch at 0, but no jump
    assert not (crossed["jump"] & ~breaks["jump"] & off_zero).any()
    assert poles.any() <= crossed["edge"].any()
    assert is_smooth(function.expression) <= (not crossed["jump"].any())


@pytest.mark.parametrize("text", [*(f"{f}(x)" for f in OF_ONE), "x % 0.7", "fmod(3, x)"])
def test_enclosures_shrink_with_their_boxes(text):
    x = column([-3.3, -0.4, 0.45, 1.9, 7.6])
    function = formula(text)
    low, high, defined = enclose(function, x - 1e-7, x + 1e-7)
    assert defined.tolist() == function(x).isfinite().tolist()
    assert (high - low)[defined].max() < 1e-3
