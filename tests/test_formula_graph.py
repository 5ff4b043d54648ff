"""What can be learnt from a formula without sampling it: its graph, switches and enclosures."""

import copy
import itertools
import math
from dataclasses import dataclass

import pytest
import torch

from deepobstacle import InputError
from deepobstacle.problem.formula import (
    Formula,
    Scope,
    apply,
    enclose,
    is_smooth,
    nodes,
    number,
    switches,
)
from deepobstacle.problem.formula import operations as ops
from deepobstacle.problem.formula.graph import axis

POINT = torch.tensor([[3.0, -4.0, 12.0]], dtype=torch.float64)


def formula(text, d=3, **define):
    return Scope(d, define).formula("force", text)


def test_the_graph_shares_names_and_can_be_rebuilt():
    root = formula("a*a + r", a="y - 2^3").expression
    order = nodes(root)
    assert [n.operation for n in order] == ["axis", "constant", "-", "*", "X", "norm", "+"]
    assert (order[1].number, order[2].axes, order[4].length, root.axes) == (8, {1}, 3, {0, 1, 2})
    assert Formula.of(apply("max", order[3], number(200)))(POINT) == 200
    assert Formula.of(apply("sum", apply("-", order[4])))(POINT) == -11
    assert copy.deepcopy(formula("+".join(["x"] * 3000)))(POINT) == 9000


def test_a_level_offers_the_regions_that_it_joined():
    scope = Scope(3, {"ring": "1 < r < 20"})
    level = scope.level("inside", "ring or y > 0")
    assert [float(part(POINT)) for part in level.parts] == [12, 7, -4]
    ring = 19 - math.hypot(12, 7)
    assert float(level(POINT)) == pytest.approx(ring - 4 + math.hypot(ring, 4))
    assert scope.level("inside", "r < 1").parts == ()
    doubling = {"a0": "x"} | {f"a{i + 1}": f"min(a{i}, a{i})" for i in range(45)}
    assert len(Scope(3, doubling).level("inside", "a45").parts) == 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2*sin(y) - r^2 + abs(z)^2 + abs(-2)/3", []),
        ("max(x - 0.75, 0)", [("kink", 2.25)]),
        ("where(1 < x < 5 and not y > 0, 1, 2)", [("jump", -2), ("jump", -2), ("jump", -4)]),
        ("(x == 1) + where(y, 1, 2)", [("equality", 2), ("equality", -4)]),
        ("(x > 0) + (y > 0) == 1", [("jump", 3), ("jump", -4)]),
        ("sqrt(x) + 1/y + z^0.5", [("edge", 3), ("edge", -4), ("edge", 12)]),
        ("sum(abs(X - [1, 2, 3]))", [("kink", 2), ("kink", -6), ("kink", 9)]),
        ("max(X)", [("kink", -9), ("kink", -16), ("kink", 9)]),
        ("min(x, y, 0)", [("kink", 7), ("kink", -4), ("kink", 4)]),
        ("clip(x, 1, 7)", [("kink", 2), ("kink", -4)]),
        ("atan2(y, x) + r", [("jump", -4), ("edge", 13)]),
    ],
)
def test_switches(text, expected):
    found = switches(formula(text))
    assert [(s.kind, float(s.function(POINT))) for s in found] == expected and found.complete
    assert is_smooth(formula(text).expression) == all(kind == "edge" for kind, _ in expected)


def test_what_cannot_be_listed_says_so():
    assert switches(torch.sin) is None and enclose(torch.sin, POINT, POINT) is None
    found = switches(formula("sum(x > linspace(0, 1, 2000))"))
    assert found.capped and not found.complete
    assert not is_smooth(formula("1 - r", d=1).expression)


ENDS = [-math.inf, -9, -3, -2, -1.3, -1, -0.5, 0, 0.3, 0.5, 1, 1.7, 2, 3, 8, math.inf]
ARITIES = dict.fromkeys((*ops.SIGNS, *ops.EXTREMES), 2) | {
    name: count for name, (count, _) in ops.ELEMENTWISE.items()
}
ARITIES["snap"] = 3


def assert_enclosed(function, d, boxes=4000, samples=24):
    """Boxes and points favour the whole numbers, zeros and infinities at which rules break."""
    random = torch.Generator().manual_seed(0)
    ends = torch.tensor(ENDS, dtype=torch.float64)
    lower, upper = ends[torch.randint(len(ends), (2, boxes, d), generator=random)].sort(0).values
    special = ends[torch.randint(len(ends), (samples, boxes, d), generator=random)]
    share = torch.rand(special.shape, generator=random, dtype=torch.float64)
    x = torch.cat([special, lower.clamp(-50, 50).lerp(upper.clamp(-50, 50), share)])
    x = x.clamp(lower, upper)
    values = function(x.flatten(0, 1)).reshape(-1, boxes)
    low, high, defined = enclose(function, lower, upper)
    slack = 1e-12 * (1 + values.abs().nan_to_num(0, 0))
    wrong = (values < low - slack) | (values > high + slack) | (defined & ~values.isfinite())
    assert not wrong.any(), (x[wrong][0], lower[wrong.any(0)][0], upper[wrong.any(0)][0])


@pytest.mark.parametrize("name", [*ARITIES, *(f"{name} of a vector" for name in ops.REDUCTIONS)])
def test_every_operation_is_enclosed(name):
    count = ARITIES.get(name, 2)
    for undefined in itertools.product([False, True], repeat=count):
        operands = [apply("log", axis(i)) if undefined[i] else axis(i) for i in range(count)]
        if name not in ARITIES:
            operands = [apply("vector", *operands)]
        result = apply(name.split()[0], *operands)
        assert_enclosed(Formula.of(result), count)
        assert_enclosed(Formula.of(apply("tanh", result)), count, boxes=500)


@pytest.mark.parametrize("exponent", [-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 2.5])
def test_fixed_powers_are_enclosed(exponent):
    assert_enclosed(formula(f"x^{exponent} + 0*(-y)^{exponent}"), 2, boxes=500)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2 + x^4", (0, 20, True)),
        ("(x - 1)*(x - 1)", (0, 4, True)),
        ("dot(X, X)", (9, 20, True)),
        ("r", (3, math.sqrt(20), True)),
        ("where(y > 1, x^3, log(x))", (-1, 8, True)),
        ("sin(x)", (math.sin(-1), 1, True)),
        ("sqrt(x + 1)", (0, math.sqrt(3), True)),
        ("sqrt(x)", (0, math.sqrt(2), False)),
        ("y % 1e-320", (0, 0, False)),
        ("y % 2.5", (0.5, 1.5, True)),
        ("1/x", (-math.inf, math.inf, False)),
        ("y < 0 and log(x) > 0", (0, 0, True)),
        ("2", (2, 2, True)),
    ],
)
def test_enclosures_are_tight(text, expected):
    result = enclose(formula(text, d=2), torch.tensor([[-1.0, 3]]), torch.tensor([[2.0, 4]]))
    assert [float(part) for part in result] == pytest.approx(list(map(float, expected)))


@dataclass
class Waves:
    roughness: str = "smooth"
    arity, low, high = 3, -3.0, 3.0

    def __call__(self, x):
        return x.sin().sum(1)


def test_a_table_is_called_like_a_function():
    table = Waves()
    scope = Scope(3, {"a": "sign(X) + sign(x, 1, 2*y)"}, {"sign": table, "rough": Waves("kink")})
    function = scope.formula("obstacle", "a")
    x = POINT.clone().requires_grad_()
    function(x).backward()
    assert x.grad[0, 1] == pytest.approx(math.cos(4) + 2 * math.cos(8))
    calls = [node for node in nodes(function.expression) if node.operation == "table"]
    assert [(call.table, len(call.operands)) for call in calls] == [(table, 3)] * 2
    assert [float(part) for part in enclose(function, POINT, POINT)] == [-6, 6, True]
    assert switches(function).complete and is_smooth(function.expression)
    rough = scope.formula("obstacle", "rough(X)")
    assert not switches(rough).complete and not is_smooth(rough.expression)
    assert scope.formula("obstacle", "np.sign(y)")(POINT) == -1
    with pytest.raises(InputError, match="sign takes 3 arguments, not 2"):
        scope.formula("obstacle", "sign(x, y)")
    for define, name in ({"a": 1}, "a"), ({}, "sin"), ({}, "x"):
        with pytest.raises(InputError, match="already has a meaning"):
            Scope(3, define, {name: table})
