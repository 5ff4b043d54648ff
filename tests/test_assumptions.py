"""Each assumption of the bound holds by construction, or the run is refused or unverified."""

import math
from dataclasses import replace

import pytest
import torch

import deepobstacle
from deepobstacle.analysis.assumptions import why_void
from deepobstacle.errors import InputError
from deepobstacle.method.features.base import Site
from deepobstacle.method.features.level import level_profiles
from deepobstacle.method.survey.lift import Lift
from deepobstacle.problem.domains import Implicit
from deepobstacle.problem.domains.base import log_ball_volume
from deepobstacle.problem.formula import Scope
from deepobstacle.problem.probes import laplacian_of, with_gradient
from deepobstacle.problem.streams import Stream
from deepobstacle.runs.setup import Setup
from tests.support import SQUARE, setup_of, shake, trainer_of

BOX = {"shape": "box", "lower": 0, "upper": 1}
BALL = {"shape": "ball", "radius": 1}
BULGE = "1 - r^2 + 0.45*(x1 + x2)^2"


def implicit(inside, lower=-1, upper=1):
    return {"shape": "implicit", "inside": inside, "lower": lower, "upper": upper}


def problem(d, domain, **keys):
    return {"d": d, "domain": domain, "obstacle": -1, "force": -1} | keys


def small(keys):
    return setup_of(keys, "architecture.width=8")


def points(*rows):
    return torch.tensor(rows, dtype=torch.float64)


def domain_of(d, inside, lower, upper):
    ones = torch.ones(d, dtype=torch.float64)
    return Implicit(Scope(d).level("inside", inside), lower * ones, upper * ones)


HIDDEN_BOUNDARIES = {
    "undefined": (problem(2, implicit("1 - x^2.5 - y^2")), [1e-12, 0], 0),
    "pole": (problem(2, implicit("1/x - 2 - y^2")), [1e-12, 0.3], 0),
    "undefined_cap": (problem(6, implicit("1 - r^2 + sqrt(0.9 - x1)/99")), [0.9] + [0] * 5, 0),
    "cut": (problem(10, implicit(BULGE, -1.5, 1.5)), [1.5, 1.23] + [0] * 8, 0),
    "simplex": (problem(8, implicit("1 - sum(X)", 0)), [0] + [0.1] * 7, 0),
    "cap": (problem(20, BALL, boundary="max(x1 - 0.75, 0)"), [1] + [0] * 19, 0.25),
    "corner": (problem(12, BOX, boundary="max(sum(X) - 11, 0)"), [1] * 11 + [0.5], 0.5),
    "python_cap": (
        problem(20, BALL, boundary=lambda x: (x[:, 0] - 0.95).relu()),
        [1] + [0] * 19,
        0.05,
    ),
}


@pytest.mark.parametrize("name", HIDDEN_BOUNDARIES)
def test_u_meets_the_data_on_a_hidden_part_of_the_boundary(name):
    keys, point, value = HIDDEN_BOUNDARIES[name]
    answer = small(keys).answer
    shake(answer.ansatz)
    assert float(answer.at(points(point))["u"]) == pytest.approx(value, abs=1e-8)
    assert why_void(answer) is None


@pytest.mark.parametrize("name", ["undefined", "cut", "cap"])
def test_a_run_of_the_first_release_that_misses_the_data_is_unverified(name):
    setup = small(HIDDEN_BOUNDARIES[name][0])
    zero = Lift("constant", torch.zeros(1, dtype=torch.float64))
    old = Setup(setup.config, known=replace(setup.survey, edition=1, lift=zero, spots=[]))
    shake(old.answer.ansatz)
    assert "misses the boundary data" in why_void(old.answer)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (problem(2, BOX, obstacle="where(y == 0.5 and 0.25 <= x <= 0.75, 1, -1)"), "a line"),
        (problem(2, BOX, obstacle="where(0.3 <= y <= 0.3 and 0.2 < x < 0.21, 1, -1)"), "a line"),
        (problem(2, BOX, obstacle="(abs(y - 0.3) <= 0) - 0.5 - 9*(x - 0.5)^2"), "a line"),
        (problem(2, BOX, upper_obstacle="(x + 2*y != 1.1 or abs(x - 0.5) > 0.1) - 0.5"), "a line"),
        (problem(5, BALL, obstacle="(r^2 <= 0) - 0.5"), "a point"),
        (problem(1, BOX, obstacle="where(0 < x < 1, 0.5*(1 - x) - x^2, -1)"), "jumps above"),
        (problem(2, BOX, obstacle="where(0 < y < 0.1 and 0.5 < x < 0.5001, 1, -1)"), "jumps above"),
        (problem(1, BOX, obstacle=lambda x: (x * (1 - x) > 0).double() - 0.5), "jumps above"),
        (problem(2, BALL, obstacle="sqrt(max(1 - r^2, 0))"), "as a root"),
        (problem(10, BALL, obstacle="max(x1 - 0.95, 0)"), "above the boundary data by 0.05"),
        (problem(20, BALL, boundary="sum(X)/sqrt(d) > 0.9"), "boundary jumps"),
        (problem(20, BALL, force="sqrt(0.9 - x1)"), "force is not finite"),
        (problem(2, implicit("r < 1 and not (y == 0 and x > 0)")), "inside jumps"),
        (problem(2, implicit(lambda x: 1 - x[:, 0] ** 2.5 - x[:, 1] ** 2)), "is undefined"),
    ],
    ids=range(14),
)
def test_what_has_no_solution_is_refused_however_small(keys, words):
    with pytest.raises(InputError, match=words):
        small(keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (problem(2, BOX, obstacle="max(-1, 1 - 1e6*abs(y - 0.3) - 9*(x - 0.5)^2)"), "layer"),
        (problem(2, implicit("min(1e6*(r - 0.5), 1 - r)")), "layer"),
        (problem(1, BOX, obstacle="0.5 - sqrt(abs(x - 0.4))"), "obstacle"),
        (problem(10, BOX, obstacle="prod(abs(X - 0.6) < 0.05) - 0.5"), "jump"),
        (problem(2, BOX, force="1e7*(abs(y - 0.3) < 1e-7)"), "too small"),
        (problem(2, BOX, force="1e-6/(1e-12 + (y - 0.3)^2)"), "too small"),
    ],
    ids=range(6),
)
def test_what_the_points_cannot_resolve_is_unverified(keys, words):
    assert words in why_void(small(keys).answer)


@pytest.mark.parametrize(
    "keys",
    [
        problem(2, BOX, obstacle="where(y == 0.3, -5, -0.01)"),
        problem(2, BALL, obstacle="where(r == 0, 1, sin(9*r)/(9*r)) - 0.5"),
        problem(5, BALL, obstacle="0.5 - sqrt(r)"),
        problem(2, BOX, boundary="where(norm(X - 0.3) < 1e-3, 5, x)"),
    ],
    ids=range(4),
)
def test_what_is_harmless_keeps_its_bound(keys):
    assert why_void(small(keys).answer) is None


@pytest.mark.parametrize("inside", ["sqrt(1 - r^2)", "(1 - r^2)^3", "-log(r)"])
def test_delta_has_a_slope_whatever_the_level_has(inside):
    depths = points(1e-4, 1e-6)
    x = torch.stack([0.6 * (1 - depths), 0.8 * (1 - depths)], 1)
    slopes = domain_of(2, inside, -1, 1).surrogate(x) / depths
    assert slopes[0] == pytest.approx(float(slopes[1]), rel=1e-2) and 0.2 < slopes[0] < 20


@pytest.mark.parametrize(
    ("d", "inside", "box", "log_volume"),
    [
        (8, "1 - sum(X)", (0, 1), -math.lgamma(9)),
        (30, "1 - sum(X^4)", (-1, 1), 30 * math.log(2 * math.gamma(1.25)) - math.lgamma(8.5)),
        (12, "1 - r^2 - 9999*sum(X)^2/d", (-1, 1), log_ball_volume(12) - math.log(100)),
        (10, "0.99 < r < 1", (-1, 1), log_ball_volume(10) + math.log(1 - 0.99**10)),
        (2, "abs(x - y) < 0.001", (-1, 1), math.log(0.004)),
    ],
)
def test_the_volume_is_known_from_above(d, inside, box, log_volume):
    domain = domain_of(d, inside, *box)
    assert domain.doubt is None and 0 < domain.log_volume - log_volume < 0.2


def test_the_points_meet_a_small_part_of_the_domain():
    domain = domain_of(10, "norm(X - unit(1)) < 0.8 or norm(X + unit(2)) < 0.3", -2, 2)
    x = domain.propose(16384, Stream(0, "test"))
    weights = (-domain.log_proposal(x)).exp() * (
        domain.inside(x) & (x[:, 1] < -0.7) & (x[:, 0] < 0.3)
    )
    assert weights.mean() == pytest.approx(math.exp(log_ball_volume(10)) * 0.3**10, rel=0.05)


def test_a_domain_that_the_points_cannot_cover_has_the_constant_of_its_box():
    answer = small(problem(10, implicit("0.499 < norm(X - 0.3) < 0.5"))).answer
    assert answer.problem.domain.friedrichs == pytest.approx(2 / (math.pi * math.sqrt(10)))
    assert "too little of this domain" in why_void(answer)


def test_the_points_meet_more_narrow_loads_than_there_are_peaks():
    loads = " + ".join(f"(norm(X - [{k / 8}, 0.3]) < 1e-4)" for k in range(1, 8))
    setup = small(problem(2, BOX, force=f"1e8*({loads})"))
    drawn = trainer_of(setup).sampler.draw(1, 65536, Stream(0, "test"))
    total = (drawn.log_weight.exp() * setup.problem.force(drawn.x)).sum()
    assert total == pytest.approx(7 * math.pi, rel=0.1) and why_void(setup.answer) is None


def test_a_ramp_is_steeper_than_the_solution_next_to_the_boundary():
    keys = {"d": 1, "domain": SQUARE, "obstacle": "abs(x) < 0.97"}
    solution = deepobstacle.solve(keys, "train.steps=200", "evaluation.figures=false")
    assert solution.report["bound_reason"] is None
    assert solution([0, 0.97, 0.985]) == pytest.approx([1, 1, 0.5], abs=0.05)


def test_a_ramp_passes_under_the_other_obstacle():
    keys = problem(1, BOX, obstacle="(0.2 < x < 0.5) - 0.1", upper_obstacle="2*(x < 0.501)")
    smooth, x = small(keys).answer.ansatz.problem, torch.linspace(0, 1, 20001).double()[:, None]
    assert (smooth.lower(x) <= smooth.upper(x)).all()


def test_a_ramp_hugs_a_slanted_post_and_closes_its_corners():
    keys = problem(2, BOX, obstacle="abs(x - 0.6) + abs(y - 0.6) < 0.04")
    ramped = small(keys).answer.ansatz.problem.lower
    t = torch.linspace(0, 1, 501, dtype=torch.float64)[:, None]
    side = points([0.64, 0.6]).lerp(points([0.6, 0.64]), t)
    assert (ramped(side + 1e-9) - 1).abs().max() < 1e-3
    assert ramped(side[50:-50] + 1e-4).max() < 1  # a sixth of a cell along each axis


def test_the_profiles_of_a_simplex_have_their_own_derivatives():
    domain = domain_of(5, "1 - sum(X) - x1^2", 0, 1)
    feature, x = level_profiles(domain), domain.interior_points(32, Stream(0, "test"))

    def at(y):
        return feature.fixed(Site(y, 1.0, 1.0, torch.ones(len(y)), 0 * y.T, y.dtype))

    def torsion(y):
        return at(y)[1].values[0]

    inputs = at(x)[0]
    torch.testing.assert_close(inputs.fields[0].T, with_gradient(torsion, x)[1])
    torch.testing.assert_close(inputs.divergences[0], laplacian_of(torsion, x))
    assert torsion(domain.onto_boundary(x)).abs().max() < 1e-9
