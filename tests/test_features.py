"""Features from the data's formulas and from the edges of implicit domains."""

import math

import pytest
import torch

from deepobstacle.method.features.edge import edge_features
from deepobstacle.method.features.formulas import formula_feature
from deepobstacle.problem.probes import find_jumps
from deepobstacle.problem.streams import Stream
from tests.support import SQUARE, assert_true_derivatives, setup_of, shake, trainer_of


def data(d=5, **keys):
    return {"d": d, "domain": SQUARE, "obstacle": -9, "force": 1} | keys


def region(d, inside):
    return data(d, domain={"shape": "implicit", "inside": inside, "lower": -1, "upper": 1})


WAVES = {"a": "dot(X, [1, 2, 0, -1, 1])", "b": "sum(cos(2*X))", "q": "sin(a)*b - 0.3"}
CASES = {
    "switch": data(define=WAVES, force="where(q > 0, a, -1)"),
    "ridges": data(obstacle="0.6 - max(abs(X))", force=0),
    "kinks": data(force="sum(abs(X - 0.1)) + min(X) + sqrt(sum(X)^2)", obstacle="0.3 - 2*r"),
    "simplex": region(5, "1 - sum(X + 1)") | {"boundary": "x1 + 9*(1 - sum(X + 1))*prod(X + 1)"},
    "notch": region(3, "not (x > 0 and y > 0 and z > 0)"),
    "twin balls": region(3, "norm(X - 0.4*unit(1)) < 0.55 or norm(X + 0.4*unit(1)) < 0.55"),
    "wedge": region(2, "x < 0 or y < 0.5*x"),
}


@pytest.fixture(scope="module", params=CASES)
def setup(request):
    setup = setup_of(CASES[request.param], "architecture.width=8", "train.steps=1")
    names = [name for name, _ in shake(setup.answer.ansatz).named_children()]
    assert {"formulas", "edge0", "level"} & set(names)
    return setup


def test_derivatives_match_autograd(setup):
    x = setup.problem.domain.interior_points(64, Stream(0, "test"))
    assert_true_derivatives(setup.answer.ansatz, x)


def test_the_flux_has_no_jumps(setup):
    """A jump would be a divergence that no point sees."""
    ansatz, domain = setup.answer.ansatz, setup.problem.domain

    def total(x):
        inside = domain.inside(x)
        batch = ansatz.prepare(torch.where(inside[:, None], x, domain.anchor))
        return torch.where(inside, ansatz(batch).flux.sum(0) * batch.scale, torch.nan)

    x = domain.interior_points(64, Stream(0, "test"))
    assert not len(find_jumps(total, x[::2], x[1::2])[0])


def test_a_step_stays_on_the_device(setup):
    assert trainer_of(setup, "meta").advance()[0].is_meta


def test_the_inputs_are_the_switch_and_the_sums():
    problem = setup_of(CASES["switch"]).problem
    x = problem.domain.interior_points(32, Stream(0, "test"))
    a, b = x @ torch.tensor([1, 2, 0, -1, 1.0]).double(), (2 * x).cos().sum(1)
    q = a.sin() * b - 0.3
    found = formula_feature(problem, only_ridges=False)._derivatives(x)[0]
    torch.testing.assert_close(found, torch.stack([q, q.relu() ** 2, a, b]))


def test_data_without_structure_adds_nothing():
    for keys in (data(force="1 + r^2"), data(force=lambda x: x.sum(1).sin())):
        assert formula_feature(setup_of(keys).problem, only_ridges=False) is None


@pytest.mark.parametrize(
    ("keys", "angles"),
    [
        (CASES["notch"], [1.5 * math.pi] * 3),
        (CASES["wedge"], [1.5 * math.pi + math.atan(0.5)]),
        (region(3, "x > 0 and y > 0"), []),
    ],
)
def test_edges_are_found_with_their_angles(keys, angles):
    edges = edge_features(setup_of(keys).problem.domain)
    assert [math.pi / edge._power for edge in edges] == pytest.approx(angles)


def test_a_lift_loses_the_energy_that_it_does_not_need():
    ball = {"shape": "ball", "radius": 1}
    setup = setup_of(data(domain=ball, boundary="x2 + (5 + 3*x1)*(1 - r^2)"))
    domain, lift = setup.problem.domain, setup.answer.ansatz.problem.boundary
    edge, x = (
        draw(64, Stream(0, "test")) for draw in (domain.boundary_points, domain.interior_points)
    )
    torch.testing.assert_close(lift(edge), edge[:, 1])
    torch.testing.assert_close(lift(x), x[:, 1], rtol=0, atol=0.05)  # the harmonic extension
