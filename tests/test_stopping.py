"""Prices, deltas and values of options, against a tree and closed forms."""

import math
from statistics import NormalDist

import numpy as np
import pytest
import torch

import deepobstacle
from benchmarks.one_asset import tree
from deepobstacle.analysis.stopping.tally import Tally, margin
from deepobstacle.method.stopping.structure import structure_of
from deepobstacle.problem.formula import Scope
from deepobstacle.problem.streams import Stream
from tests.support import setup_of, shake, trainer_of
from tests.test_copies import copies
from tests.test_devices import OneDevice

SHORT = "experiment=smoke", "train.steps=300", "architecture.width=32", "evaluation.figures=false"
UNTRAINED = *SHORT, "train.steps=1", "process.steps=16", "evaluation.points=1024"
N = NormalDist().cdf


def option(payoff, d=1, exercise="american", rate=0.05, **process):
    process = {"model": "black_scholes", "start": 100, "volatility": 0.25} | process
    keys = {"payoff": payoff, "exercise": exercise, "rate": rate}
    return {"d": d, "process": process, "maturity": 1} | keys


def price(problem, *overrides):
    return deepobstacle.solve(problem, *SHORT, *overrides).report


def assert_holds(report, exact, width):
    assert report["value_lower"] <= exact <= report["value_upper"]
    assert report["relative_width"] < width and report["bound_reason"] is None


def assert_deltas(report, exact):
    for delta, error, known in zip(report["delta"], report["delta_stderr"], exact, strict=True):
        assert abs(delta - known) < 4 * error + 0.01 * abs(known) and error < 0.05 * max(
            map(abs, exact)
        )


def put(x, t):
    return np.maximum(100 - x, 0)


def test_the_american_put_and_its_values_elsewhere():
    solution = deepobstacle.solve(option("max(100 - x, 0)"), *SHORT)
    value, delta = tree(put, 100, 0.25, 0.05, 1)
    assert_holds(solution.report, value, 0.02)
    assert_deltas(solution.report, [delta])
    for x, t in ((70, 0.5), (90, 0.25), (115, 0.75)):
        value, delta = tree(put, x, 0.25, 0.05, 1 - t, steps=900)
        assert solution([x], t)[0] == pytest.approx(value, abs=0.15)
        assert solution.gradient([x], t)[0, 0] == pytest.approx(delta, abs=0.03)
    assert solution.contact([70, 95, 95, 105], [0.5, 0.5, 1, 1]).tolist() == [1, 0, 1, 0]
    with pytest.warns(UserWarning, match="far from where the process goes"):
        solution([900], 0.1)
    with pytest.warns(UserWarning, match="outside 0 to 1"):
        assert np.isnan(solution([100, 100, -1], [-0.1, 1.1, 0.5])).all()


def test_the_upper_bound_is_one_for_exercise_between_the_dates():
    """Without a hedge it is the mean maximum of a Brownian motion, which a grid falls short of."""
    problem = option("x", rate=0, model="diffusion", start=0, volatility=1)
    report = setup_of(problem, *UNTRAINED).report(0, points=1_000_000)
    upper, exact = report["value"] + report["duality_gap"], math.sqrt(2 / math.pi)
    assert upper - report["between_dates"] < exact - 0.03 and exact < upper < exact + 0.05


def test_a_digital():
    exact = tree(lambda x, t: x >= 110 - 1e-9, 100, 0.25, 0.05, 1, barrier=110)[0]
    assert_holds(price(option("x >= 110"), "process.steps=16"), exact, 0.4)


def test_a_payoff_that_is_negative_and_depends_on_time():
    problem = option("abs(x - 100) - 30 - 5*t", exercise=4, rate=-0.01, dividend=0.08)
    solution = deepobstacle.solve(problem, *SHORT)

    def exact(x, t, dates):
        return tree(
            lambda x, s: abs(x - 100) - 30 - 5 * (t + s), x, 0.25, -0.01, 1 - t, 0.08, dates
        )

    assert_holds(solution.report, exact(100, 0, 4)[0], 0.03)
    value, delta = exact(120, 0.9, 1)  # between two dates
    assert solution([120], 0.9)[0] == pytest.approx(value, abs=0.02)
    assert solution.gradient([120], 0.9)[0, 0] == pytest.approx(delta, abs=0.01)
    assert not solution.contact([120], 0.9)[0] and solution.contact([100], 1)[0]


@pytest.mark.parametrize("written", [False, True])
def test_unequal_correlated_assets_that_reduce_to_one(written):
    d, places = 6, np.arange(6)
    weights, volatility = np.linspace(1, 3, d) / 12, np.linspace(0.15, 0.4, d)
    start, correlation = np.linspace(90, 110, d), 0.8 ** abs(places[:, None] - places)
    payoff = f"max(100 - exp(dot({weights.tolist()}, log(X))), 0)"
    if written:
        payoff = lambda x: (100 - (x.log() @ torch.tensor(weights)).exp()).relu()  # noqa: E731
    report = price(
        option(payoff, d, 6, start=start, volatility=volatility, correlation=correlation)
    )
    mean = math.exp(weights @ np.log(start))
    variance = (weights * volatility) @ correlation @ (weights * volatility)
    value, delta = tree(
        put, mean, variance**0.5, 0.05, 1, (weights @ volatility**2 - variance) / 2, 6
    )
    assert_holds(report, value, 0.02)
    assert_deltas(report, delta * mean * weights / start)


def test_the_best_of_two_assets():
    assert_holds(price("max_call", "d=2"), 13.902, 0.03)


def test_an_exchange_with_volatilities_that_change_with_time():
    """Margrabe's formula. The variance of the ratio is ∫ 0.16 t² + 0.09 − 0.12 t dt."""
    problem = option("max(x1 - x2, 0)", 2, "european", volatility=["0.4*t", 0.3], correlation=0.5)
    report, half = price(problem, "process.steps=16"), math.sqrt(0.16 / 3 + 0.09 - 0.06) / 2
    assert_holds(report, 100 * (2 * N(half) - 1), 0.05)
    assert_deltas(report, [N(half), -N(-half)])
    assert report["exercise_probability"] == pytest.approx(0.54, abs=0.06)
    assert report["early_exercise_probability"] == 0


def test_the_bias_of_eulers_steps_is_allowed_for():
    """Mean reversion, which ends normal. Without the allowance, 32 steps miss the mean."""
    problem = option("x", 1, "european", 0, model="diffusion", start=2, drift="1 - x")
    report, exact = price(problem, "process.steps=4", "process.volatility=0.01"), 1 + math.exp(-1)
    assert report["value_lower"] <= exact <= report["value_upper"]
    assert report["width"] - report["euler_allowance"] < 1e-3 < exact - 1 - (31 / 32) ** 32
    assert report["value"] == pytest.approx(exact, abs=1.5e-3)


def test_no_volatility_and_a_correlation_of_one():
    report = price(option("max(110 - x1, 0) + t", 2, volatility=0, rate=-0.02), *UNTRAINED)
    assert_holds(report, math.exp(0.02) * 111 - 100, 1.0)
    report = price(option("max(100 - min(X), 0)", 3, 4, correlation=1))
    assert_holds(report, tree(put, 100, 0.25, 0.05, 1, dates=4)[0], 0.03)


def test_exercise_at_once():
    report = price(option("max(200 - x, 0)"), "process.steps=16")
    assert report["value"] == report["value_lower"] == 100 and report["exercise_probability"] == 1
    assert report["delta"] == pytest.approx([-1], abs=0.02)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (option("max(x - 400, 0)", exercise=2), "too few of the paths"),
        (option("abs(x - 100)", exercise=2, volatility=20), "so long a tail"),
        (option("1 + (x == 101)"), "too narrow"),
        (option("1 + (abs(t - 0.3) < 1e-6)"), "too narrow"),
        (option("1 + (abs(x - 110) < 0.05)"), "too narrow"),
        (option("x^2", 1, 1, model="diffusion", start=0, drift="-28*x"), "Euler"),
    ],
)
def test_what_the_interval_cannot_cover_is_not_vouched_for(problem, reason):
    report = price(problem, *UNTRAINED)
    assert report["verdict"] == "unverified" and reason in report["advice"]


@pytest.mark.parametrize(
    "problem",
    [
        option("max(max(X) - 100, 0)", 9, 3, volatility="linspace(0.1, 0.5, d)", correlation=0.4),
        option("max(x1, 2*x3) - mean(X)", 3, 3, correlation=-0.3),
        "heston_put",
    ],
    ids=["ranks", "mixed", "heston"],
)
def test_every_move_of_the_hedge_has_mean_zero(problem):
    """Both bounds rest on this, whatever the weights are."""
    model, count = setup_of(problem, *UNTRAINED).model, 60_000
    process = model.option.process
    state = torch.cat([process.start * torch.linspace(0.9, 1.2, process.d), torch.zeros(1)])
    shocks = process.correlation.shocks(Stream(0, "test"), count)
    spans = torch.full((count,), 0.1, dtype=torch.float64)
    moves = model.features.read(state.expand(count, -1), torch.float64, shocks, spans).moves
    assert (moves.mean(0).abs() < 4.5 * moves.std(0) / count**0.5).all()


def test_the_bounds_hold_for_any_weights():
    setup = setup_of(option("max(100 - x, 0)", exercise=6), *UNTRAINED)
    shake(setup.model, 0.3)
    assert_holds(setup.report(0), tree(put, 100, 0.25, 0.05, 1, dates=6)[0], math.inf)


def test_margins_hold_for_skewed_samples():
    samples, misses = Stream(0, "test").normal(1500, 256).mul(1.2).exp(), 0
    for row in samples:
        tally = Tally()
        for part in row.split(100):
            tally.add(part)
        misses += tally.mean + margin(0.01, tally) < math.exp(0.72)
    assert tally.error == pytest.approx(float(row.std()) / 16) and misses <= 15


@pytest.mark.parametrize(
    ("payoff", "signs", "kinks", "sums", "axes"),
    [
        ("max(max(X) - 100, 0)", [1], 1, 0, 0),
        ("max(max(X - 100, 0))", [1], 1, 0, 0),
        ("max(100 - min(min(x1, x2), x3), 0)", [-1], 1, 0, 0),
        ("max(X) - min(X)", [1, -1], 0, 0, 0),
        ("max(10 - abs(mean(X) - 100), 0)", [], 2, 1, 0),
        ("max(x1 - x2, 0)", [], 1, 0, 2),
        ("sum(max(X - 100, 0))", [], 0, 1, 12),
    ],
)
def test_inputs_come_from_the_formula(payoff, signs, kinks, sums, axes):
    found = structure_of(Scope(12, timed=True).formula("payoff", payoff).expression, 12)
    assert [ranking.sign for ranking in found.rankings] == signs
    assert (len(found.kinks), len(found.sums), len(found.axes)) == (kinks, sums, axes)


def test_symmetry_is_used_only_where_it_holds():
    def symmetric(payoff="max(X)", **process):
        return setup_of(option(payoff, 3, 2, **process)).survey.symmetric

    assert symmetric(correlation=0.3)
    assert not symmetric(dividend=[0, 0, 0.01]) and not symmetric(start=[100, 100, 101])
    assert not symmetric("max(x1, x2)") and not symmetric("x1", correlation=1)
    assert not symmetric(correlation=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])


@pytest.mark.parametrize("name", ["put", "uneven_max_call", "basket_put", "heston_put"])
def test_a_step_stays_on_the_device_and_copies_nothing(name):
    trainer = trainer_of(setup_of(name, *UNTRAINED, "optimizer=adam", "train.steps=2"), "meta")
    trainer.least_block = trainer.sampler.at_once = 1
    with OneDevice():
        assert trainer.advance()[0].is_meta
    assert copies(trainer.advance) == {}
