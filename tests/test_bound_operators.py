"""The terms and constants of operators, flux parts and time, each where it is all there is."""

import math

import pytest
from scipy.integrate import quad

from deepobstacle.analysis.verdict import verdict
from tests.test_bound import (  # noqa: F401
    BOX,
    EIGENVALUE,
    H1,
    L2,
    MODE,
    _no_checks,
    assert_sharp,
    report_of,
)

ROD = {"d": 1, "domain": {"shape": "box", "lower": 0, "upper": 2}, "obstacle": -1e3}


def test_the_least_diffusion_turns_the_energy_into_the_gradient():
    """The error lies in the soft material. The user's A has no influence on the units."""
    problem = ROD | {"diffusion": "where(x < 1, 3, 150)"}
    report = report_of(problem, "sin(pi*x)*(x < 1)", "0*x")
    assert report["bound_main_term"] == "flux"
    assert_sharp(report["h1_error_bound"], math.pi / 2**0.5)


@pytest.mark.parametrize(("reaction", "share"), [(-0.5, 1.1), (-0.5, 1.05), (30, 1.1)])
def test_a_reaction_strengthens_the_bound_or_is_absorbed(reaction, share):
    """With the share 1.05 the equation is met, and only the flux is wrong."""
    force = f"{(1 + reaction) * EIGENVALUE}*{MODE}"
    problem = BOX | {"obstacle": -1e3, "reaction": reaction * EIGENVALUE, "force": force}
    report = report_of(problem, f"1.1*{MODE}", f"{share}*{MODE}")
    assert report["bound_main_term"] == ("equilibrium" if share == 1.1 else "flux")
    assert_sharp(report["l2_error_bound"], 0.1 * L2)
    assert_sharp(report["h1_error_bound"], 0.1 * H1 * max(1, 1 + reaction) ** 0.5)


def test_a_residual_is_priced_by_the_reaction_at_its_own_place():
    u = "sin(pi*x)^4*(x > 1)"
    report = report_of(ROD | {"reaction": "1e5*(x > 1)"}, u, u)
    assert_sharp(report["h1_error_bound"], (1e5 * 35 / 128) ** 0.5, 0.06)


def test_a_free_end_doubles_the_friedrichs_constant():
    u = "sin(pi*x/4)"
    report = report_of(ROD | {"boundary": {"left": 0, "right": {"flux": 0}}}, u, u)
    assert report["bound_constant"] == "proved"
    assert_sharp(report["l2_error_bound"], 1)
    assert_sharp(report["h1_error_bound"], math.pi / 4)


@pytest.mark.parametrize("transfer", [0, 3, -0.25])
def test_a_flux_condition_with_the_trace_constant(transfer):
    problem = ROD | {"boundary": {"left": 0, "right": {"flux": 0, "transfer": transfer}}}
    report = report_of(problem, "x", "x")
    assert report["bound_main_term"] == "sides"
    assert_sharp(report["h1_error_bound"], max(2, 2 + 4 * transfer) ** 0.5)


def test_an_outflow_counts_as_half_a_transfer():
    """b·∇u is balanced by the load, so the error is not x: only the price is tested."""
    problem = ROD | {"velocity": 3, "force": 3, "boundary": {"left": 0, "right": {"flux": 0}}}
    assert_sharp(report_of(problem, "x", "x")["h1_error_bound"], (0.5 + 1.5) ** -0.5)


@pytest.mark.parametrize(
    "keys", [({"obstacle": 0}, -1e3), ({}, "-20*(2 - x)")], ids=["the part's", "the domain's"]
)
def test_complementarity_on_a_flux_part(keys):
    """The true solution rests on the obstacle at the end, with the force 50."""
    own, obstacle = keys
    problem = ROD | {"obstacle": obstacle, "boundary": {"left": 0, "right": {"flux": -50} | own}}
    report = report_of(problem, "x/2", "x/2")
    assert report["bound_main_term"] == "complementarity"
    assert_sharp(report["h1_error_bound"], 50.5**0.5)


def test_the_contact_alone_holds_the_level():
    problem = ROD | {"obstacle": 0, "force": -3, "boundary": [{"flux": 0}]}
    report = report_of(problem, "0.01 + 0*x", "0*x")
    pairing = 3 * 0.01 * 2
    assert_sharp(report["h1_error_bound"], pairing**0.5)
    level = pairing + (2 * 18 * pairing / (math.pi / 2) ** 2) ** 0.5
    assert_sharp(
        report["l2_error_bound"], math.hypot(pairing**0.5 * 2 / math.pi, level / 3 / 2**0.5)
    )
    far = report_of(problem, "5*cos(pi*x)", "5*cos(pi*x)")
    assert "only the contact holds u" in far["bound_reason"]


def test_over_a_long_time_the_bound_is_the_steady_one():
    u = "(1 - exp(-t/4))*sin(pi*x/2)"
    report = report_of(ROD | {"duration": 80, "exact": "0*x"}, u, u)
    for norm, size in (("l2", 74**0.5), ("h1", 74**0.5 * math.pi / 2)):
        assert report[f"{norm}_error"] == pytest.approx(size, rel=0.02)
        assert_sharp(report[f"{norm}_error_bound"], size, 0.06)


@pytest.mark.parametrize("reaction", [0, -4])
def test_a_weight_in_time_pays_for_growth(reaction):
    """A sealed rod, whose error grows from a residual of 1."""
    problem = ROD | {"duration": 0.5, "reaction": reaction, "boundary": [{"flux": 0}]}
    u = "(exp(4*t) - 1)/4 + 0*x" if reaction else "t + 0*x"
    report = report_of(problem | {"exact": "0*x"}, u, "0*x")
    rate = 1 - reaction  # γ, which leaves w = 1/2T
    weighted = quad(lambda t: 2 * math.exp(2 * rate * (0.5 - t)), 0, 0.5)[0]
    assert_sharp(report["l2_error_bound"], weighted**0.5, 0.06)
    assert report["l2_error"] < report["l2_error_bound"] < 8 * report["l2_error"]


def test_the_advice_tells_of_an_estimate():
    boundary = [{"where": "x < 1", "value": 0}, {"flux": 0}]
    problem = BOX | {"obstacle": -1e3, "boundary": boundary, "force": 0}
    report = report_of(problem, "x", "x") | {"relative_h1_error_bound": 0.01}
    assert report["bound_constant"] == "estimated" and "an estimate" in verdict(report)["advice"]
