"""Each term and constant of the bound, on an error for which that one is all there is.

Most of these bounds are sharp, so a constant that is too large fails as well.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.integrate import quad

from deepobstacle.analysis import assess as assessing
from deepobstacle.analysis.assess import assess, confident
from deepobstacle.analysis.bound import Terms, majorant
from deepobstacle.analysis.integrands import Integrands, Squares
from deepobstacle.analysis.verdict import verdict
from deepobstacle.method.ansatz.batch import Fields
from deepobstacle.method.grid.correction import Correction
from deepobstacle.method.grid.lattice import Lattice
from deepobstacle.method.grid.load import AveragedLoad
from deepobstacle.problem.domains.hardy import hardy_weight
from deepobstacle.problem.formula import Scope
from deepobstacle.problem.operator import divergence_of
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.streams import Stream
from tests.support import setup_of

# A box of 3 by 2 whose solution is its first eigenfunction, far above the obstacle.
MODE, EIGENVALUE = "sin(pi*x/3)*sin(pi*y/2)", math.pi**2 * (1 / 9 + 1 / 4)
BOX = {"d": 2, "domain": {"shape": "box", "lower": 0, "upper": [3, 2]}}
FREE = BOX | {"obstacle": -1e3, "force": f"{EIGENVALUE}*{MODE}", "exact": MODE}
L2, H1 = math.sqrt(1.5), math.sqrt(1.5 * EIGENVALUE)


@pytest.fixture(autouse=True)
def _no_checks(monkeypatch):
    monkeypatch.setattr(assessing, "why_void", lambda answer: None)


def answer_with(problem, u, potential, rival=None):
    """u and φ = ∇potential come from formulas, in place of a network's."""
    answer = setup_of(problem).answer
    ansatz, change, d = answer.ansatz, answer.change, problem["d"]
    scope = Scope(d, timed="duration" in problem)

    def triple(batch, text):
        x, unit, length = batch.x.T, ansatz.unit * batch.scale, ansatz.length
        value, gradient = with_gradient(change.function(scope.formula("u", text), d), x)
        source = change.function(scope.formula("potential", potential), d, change.divisor)
        y = x.detach().requires_grad_()
        flux = with_gradient(source, y)[1]
        flux, divergence = flux.detach(), divergence_of(flux[:, :d], y)
        gradient, flux = (field.T * length / unit for field in (gradient, flux))
        fields = Fields(value / unit, gradient[:d], flux[:d], divergence * length**2 / unit)
        return replace(fields, rate=gradient[d]) if "duration" in problem else fields

    answer.fields = lambda batch, flux=True: replace(
        triple(batch, u), rival=rival and triple(batch, rival)
    )
    return answer


def report_of(*arguments, **rival):
    return assess(answer_with(*arguments, **rival), 8192, 0.99, 0)


def assert_sharp(bound, truth, slack=0.04):
    assert (1 - 1e-6) * truth <= bound <= (1 + slack) * truth


@pytest.mark.parametrize("potential", [MODE, f"1.1*{MODE}"], ids=["flux", "equilibrium"])
def test_flux_and_equilibrium_with_the_friedrichs_constant(potential):
    report = report_of(FREE, f"1.1*{MODE}", potential)
    assert report["bound_main_term"] == ("flux" if potential == MODE else "equilibrium")
    for norm, size in (("l2", L2), ("h1", H1)):
        assert_sharp(report[f"{norm}_error_bound"], 0.1 * size)
        # Relative to the true solution, which is smaller than u.
        assert_sharp(report[f"relative_{norm}_error_bound"], 0.1, 0.06)


def test_the_norms_add_and_not_their_squares():
    assert_sharp(report_of(FREE, f"1.2*{MODE}", f"1.1*{MODE}")["h1_error_bound"], 0.2 * H1)


@pytest.mark.parametrize(("key", "sign"), [("obstacle", 1), ("upper_obstacle", -1)])
def test_complementarity(key, sign):
    """The true solution lies on the obstacle. u floats beside it, with a flux that fits."""
    u = f"{0.5 * sign}*{MODE}"
    report = report_of(BOX | {key: 0, "force": -0.01 * sign}, u, u)
    assert report["h1_error_bound"] >= 0.5 * H1
    pressed = report_of(BOX | {key: 0, "force": -30 * sign}, u, u)
    pairing = (0.5 * H1) ** 2 + 30 * 0.5 * 24 / math.pi**2  # (λ, gap) with λ = −Δu − f
    assert_sharp(pressed["h1_error_bound"], math.sqrt(pairing))


def test_the_majorant_solves_its_quadratic():
    size = float(majorant(Terms(*torch.tensor([1.0, 4.0, 9.0, 16.0, 11.0]))))
    assert size**2 == pytest.approx((1 + 2 + 3 + 4) * size + 11)


def test_corners_with_the_constant_of_the_wedge():
    vertices = [[0, 0], [2, 0], [2, 2], [-2, 2], [-2, -2], [0, -2]]
    problem = {"d": 2, "domain": {"shape": "polygon", "vertices": vertices}, "obstacle": -1e3}
    u = "max(1 - 4*r^2, 0)^3*r^(2/3)*sin(2/3*(pi + atan2(-y, -x)))"
    report = report_of(problem, u, u)

    def weighted(r):  # (ω/π·r·Δu)², with the angle integrated
        s = 1 - 4 * r**2
        laplacian = r ** (2 / 3) * (384 * r**2 * s - 80 * s**2)
        return (1.5 * r * laplacian) ** 2 * r * 0.75 * math.pi

    assert report["bound_main_term"] == "corners" and report["h1_error_bound"] > report["h1_norm"]
    assert_sharp(report["h1_error_bound"], math.sqrt(quad(weighted, 0, 0.5)[0]), 0.1)


@pytest.mark.parametrize(
    ("force", "truth", "slack"),
    [("cos(8*pi*x/3)", 3 / (8 * math.pi) * 1.5**0.5, 0.08), ("1", 1.5, 0.3)],
    ids=["within cells", "means of cells"],
)
def test_a_load_that_the_grid_does_not_balance(force, truth, slack):
    problem = {"d": 1, "domain": {"shape": "box", "lower": 0, "upper": 3}, "obstacle": -1e3}
    answer = answer_with(problem | {"force": force}, "0*x", "0*x")
    lattice, zeros = Lattice([np.arange(-0.5, 9) * 3 / 8]), np.zeros(10)
    answer.correction = Correction(
        lattice, zeros, [zeros[1:]], False, AveragedLoad(zeros, zeros == 0)
    )
    assert_sharp(assess(answer, 8192, 0.99, 0)["h1_error_bound"], truth, slack)


def test_a_closer_solution_sharpens_the_bound_in_l2():
    ripple = "sin(3*pi*x)*sin(3*pi*y)"
    alone = report_of(FREE, f"{MODE} + 0.1*{ripple}", MODE)
    helped = report_of(FREE, f"{MODE} + 0.1*{ripple}", MODE, rival=MODE)
    assert alone["l2_error_bound"] > 5 * 0.1 * L2
    assert_sharp(helped["l2_error_bound"], 0.1 * L2)
    assert_sharp(helped["h1_error_bound"], 0.1 * L2 * 3 * math.pi * 2**0.5)
    # The closer solution's own error counts too.
    halfway = report_of(FREE, f"1.2*{MODE}", MODE, rival=f"1.1*{MODE}")
    assert_sharp(halfway["l2_error_bound"], 0.2 * L2)
    assert_sharp(halfway["h1_error_bound"], 0.2 * H1)


def test_the_margin_keeps_a_sharp_bound_true():
    """Without the margin, every other seed would fail."""
    answer = answer_with(FREE, f"1.1*{MODE}", MODE)
    reports = [assess(answer, 1024, 0.99, seed) for seed in range(10)]
    assert min(report["h1_error_bound"] for report in reports) >= 0.1 * H1
    assert min(report["relative_l2_error_bound"] for report in reports) >= 0.1


def test_the_limits_share_the_risk_and_lean_the_safe_way():
    draws = 5 + torch.randn(9, 32, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    limits = confident(
        Integrands(Squares(*draws[:2]), None, None, Terms(*draws[2:]), None, None), 0.9
    )
    margins = stats.t(31).isf(0.1 / 9) * stats.sem(draws, axis=1) * np.array([-1, -1, *[1] * 7])
    np.testing.assert_allclose([*limits.size, *limits.own], draws.mean(1).numpy() + margins)


def test_the_verdict_claims_for_u_only_what_is_bounded():
    report = report_of(FREE, f"1.01*{MODE}", MODE)
    advice = verdict(report | {"relative_l2_error_bound": 0.32})["advice"]
    assert "u itself within 32%" in advice and "usually" not in advice
    assert "experiment=auto" in verdict(report | {"relative_h1_error_bound": 0.2})["advice"]


@pytest.mark.parametrize(
    ("inside", "mode"),
    [
        ("2 - x", "(x*(1 - x)*y*(1 - y))^0.6"),
        ("1 - x - y", "(x*y*(1 - x - y))^0.6"),
        (
            "x + y < 1 and 2*x + 2.1*y < 2.05 and y > x/4",
            "((1 - x - y)*x*(y - x/4))^0.6*(2.05 - 2*x - 2.1*y)",
        ),
        ("x + y < 1 or x < 0.5", "(x*y*(1 - y)*max(1 - x - y, 0.5 - x))^0.6"),
    ],
    ids=["box", "triangle", "several planes", "union"],
)
def test_hardys_inequality_holds_for_functions_that_are_steep_at_the_boundary(inside, mode):
    shape = {"shape": "implicit", "inside": inside, "lower": 0, "upper": 1}
    domain = setup_of({"d": 2, "domain": shape, "obstacle": -1}).problem.domain
    x = domain.interior_points(100_000, Stream(0, "test"))
    value, gradient = with_gradient(Scope(2).formula("u", mode), x)
    assert 0.25 < (hardy_weight(domain, x) @ value.square()) / gradient.square().sum() < 1


def test_a_residual_beside_the_boundary_is_priced_by_its_distance():
    problem = {"d": 1, "domain": {"shape": "box", "lower": 0, "upper": 1}, "obstacle": -1e3}
    u = "x*exp(-40*x)*(1 - x)"
    report = report_of(problem, u, u)
    assert report["h1_norm"] < report["h1_error_bound"] < 5 * report["h1_norm"]  # C alone: 28


@pytest.mark.parametrize("height", ["x1", "sum(X)/sqrt(d)"])
def test_the_points_of_an_assessment_measure_a_small_cap(height):
    problem = {"d": 20, "domain": {"shape": "ball", "radius": 1}, "obstacle": -1, "force": 1}
    answer = setup_of(problem | {"boundary": f"max({height} - 0.75, 0)"}).answer
    points = assessing.sampler_for(answer).draw(1, 32768, Stream(0, "test"))
    weights = points.log_weight.exp() / math.exp(answer.problem.domain.log_volume)
    share = stats.beta(10.5, 10.5).sf(1.75 / 2)
    assert float(weights @ (answer.problem.boundary(points.x) > 0).double()) == pytest.approx(
        share, rel=0.15
    )
    assert float(weights.sum()) == pytest.approx(1, rel=0.03)
