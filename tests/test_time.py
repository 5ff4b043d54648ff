"""Problems with a duration: what is built in, what is refused, and windows of time."""

import math
from dataclasses import asdict

import numpy as np
import pytest
import torch

import deepobstacle
from deepobstacle import InputError
from deepobstacle.cli.main import main
from deepobstacle.config.checks import to_config
from deepobstacle.method.survey.rounding import Rounded
from deepobstacle.problem.build import build_problem
from deepobstacle.problem.domains.cylinder import at_time
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.streams import Stream
from tests.support import (
    ANNULUS,
    FRAME,
    SQUARE,
    TINY,
    assert_same_run,
    assert_true_derivatives,
    setup_of,
    shake,
    trainer_of,
)
from tests.test_durability import interrupt_at
from tests.test_processes import torchrun

BAR = {"d": 1, "domain": {"shape": "box", "lower": 0, "upper": 1}, "duration": 0.1, "obstacle": 0}
TIDE = BAR | {"force": -1, "boundary": "(1 - x)*(1 - cos(2*pi*t))"}
MOVING = {"duration": 2, "obstacle": "-1 + t*x/4", "boundary": "t*y", "diffusion": "2 + sin(t*x)"}
CASES = {
    "oxygen": ("oxygen",),
    "melting": ("melting",),
    "kinks": (BAR | {"initial": "min(x, 1 - x) + clip(0.2 - abs(x - 0.3), 0, 0.1)"},),
    "cone": (
        {"d": 2, "domain": SQUARE, "duration": 0.1, "obstacle": 0, "initial": "max(0.5 - r, 0)"},
    ),
    "faces": (
        BAR
        | {"d": 3, "initial": "(1 - x)^2*(1 + y)", "boundary": {"right": 0, "rest": {"flux": 0}}},
    ),
    "windows": (TIDE | {"duration": 3},),
    "orbit": ("orbit", "d=5"),
    "orbits": ("orbit", "d=4", "architecture.windows=2"),
    "frame": ({"d": 2, "domain": FRAME, **MOVING, "obstacle": "-1 - t*x", "upper_obstacle": 9},),
    "annulus": ({"d": 2, "domain": ANNULUS, **MOVING, "obstacle": -3, "velocity": ["t", "x"]},),
    "shell": (
        BAR
        | {
            "d": 3,
            "domain": ANNULUS,
            "boundary": [{"where": "r < 0.7", "value": "t"}, {"flux": 0}],
        },
    ),
    "cube": ({"d": 5, "domain": SQUARE, "duration": 1, "obstacle": "-0.1 + t*(0.5 - r^2)"},),
    "thin": (BAR | {"force": -1, "boundary": {"left": {"flux": 0, "obstacle": "t"}, "right": 0}},),
}


@pytest.fixture(scope="module", params=CASES)
def setup(request):
    setup = setup_of(*CASES[request.param], "architecture.width=12")
    shake(setup.answer.ansatz)
    return setup


def test_derivatives_in_space_and_time_match_autograd(setup):
    x = setup.problem.domain.interior_points(96, Stream(0, "test"))
    assert_true_derivatives(setup.answer.ansatz, x)


def test_initial_values_boundary_values_and_obstacles_hold_for_any_weights(setup):
    problem, stream, tolerance = setup.stated, Stream(0, "test"), 1e-7 * setup.survey.unit
    x = problem.space.interior_points(128, stream)
    start = setup.at(at_time(x, 0.0))
    torch.testing.assert_close(start["u"], values_of(problem.initial, x), rtol=0, atol=tolerance)
    assert start["gradient"].isfinite().all()
    edge = problem.domain.boundary_points(128, stream)
    given = values_of(problem.boundary, edge)
    torch.testing.assert_close(setup.at(edge)["u"], given, rtol=0, atol=tolerance)
    with torch.no_grad():
        batch = setup.answer.ansatz.prepare(setup.problem.domain.interior_points(512, stream))
        u = setup.answer.ansatz(batch).u
    assert all((sign * (u - g.value) >= -1e-12).all() for sign, g in batch.obstacles.items())


def test_u_is_continuous_from_window_to_window():
    setup = setup_of(*CASES["windows"], "architecture.width=12")
    shake(setup.answer.ansatz, 0.3)
    assert setup.survey.timing.windows > 1

    def largest_step(count):
        t = torch.linspace(0, 3, count, dtype=torch.float64)
        return setup.at(torch.stack([0.3 + 0 * t, t], 1))["u"].diff().abs().max()

    assert largest_step(8001) < largest_step(1001) / 4


def test_windows_grow_with_the_duration_only_if_the_data_keeps_changing():
    def windows(keys):
        return setup_of(keys, *TINY).survey.timing.windows

    assert windows(TIDE | {"duration": 1}) == 1
    assert 8 <= windows(TIDE | {"duration": 10}) <= 10
    assert windows(BAR | {"duration": 1000, "force": 1}) == 1


def test_points_measure_a_short_pulse():
    setup = setup_of(BAR | {"force": "where(abs(t - 0.06) < 1e-6, 1, 0)"}, *TINY)
    points = trainer_of(setup).sampler.draw(1, 20000, Stream(0, "test"))
    weights = points.log_weight.exp() * setup.answer.change.volume
    assert float(weights.sum()) == pytest.approx(0.1, rel=0.03)
    assert float(weights @ values_of(setup.problem.force, points.x)) == pytest.approx(2e-6, rel=0.2)


def test_the_survey_knows_what_a_short_pulse_adds():
    setup = setup_of(BAR | {"force": "1e6*(abs(t - 0.04) < 5e-7)"}, *TINY)
    assert 0.5 < setup.survey.unit < 2


def test_a_tent_decays_as_its_fourier_series_does():
    problem = BAR | {"initial": "min(x, 1 - x)", "diffusion": 0.5, "reaction": 2, "obstacle": -1}
    settings = {"train.steps": 250, "train.points": 128, "architecture.width": 24}
    solution = deepobstacle.solve(problem, *TINY, **settings)
    x, t = np.random.default_rng(0).uniform(0, [1, 0.1], (500, 2)).T
    k = math.pi * np.arange(1, 400, 2)[:, None]
    exact = (4 * np.sin(k / 2) / k**2 * np.sin(k * x) * np.exp(-(0.5 * k**2 + 2) * t)).sum(0)
    error = np.sqrt(np.mean((solution(x[:, None], t) - exact) ** 2))
    assert error < 0.005 * np.sqrt(np.mean(exact**2))
    assert error * 0.1**0.5 <= solution.report["l2_error_bound"]


@pytest.mark.parametrize(
    ("initial", "smooth"),
    [
        ("min(x, 1 - x)", True),
        ("where(x < 0.5, x, 1 - x)", True),
        ("max(0.3 - abs(x - 0.5), 0)^2", True),
        ("min(x, 1 - x, 0.3)", False),
        ("(x < 0.5)*x + (x >= 0.5)*(1 - x)", False),
    ],
)
def test_rounding_knows_whether_a_kink_is_left(initial, smooth):
    problem = build_problem(
        asdict(to_config(BAR | {"obstacle": {"formula": 0}, "initial": initial}))
    )[0]
    rounded = Rounded(problem.initial, problem.space)
    x = torch.linspace(0, 1, 2001, dtype=torch.float64)[:, None]
    bends = rounded(x, torch.full_like(x[:, 0], 0.05)).diff(n=2).abs() * 2000**2
    assert rounded.is_smooth == smooth == bool(bends.max() < 100)
    torch.testing.assert_close(rounded(x, 0 * x[:, 0]), problem.initial(x))


def test_a_python_function_with_two_arguments_gets_the_time():
    written = {
        "force": lambda x, t: x[:, 0] * t,
        "obstacle": lambda x: -x.square().sum(1),
        "initial": lambda x: (x * (1 - x)).sum(1),
    }
    problem = setup_of(BAR | written, *TINY).stated
    x = torch.tensor([[0.5, 0.04]], dtype=torch.float64)
    values = problem.force(x), problem.lower(x), problem.initial(x[:, :1])
    assert [float(value) for value in values] == pytest.approx([0.02, -0.25, 0.25])


def test_a_table_may_run_over_time():
    keys = {"tables": {"load": np.array([[0.0, 2.0], [0.0, 2.0]])}, "force": "load(x, t)"}
    force = setup_of(BAR | keys, *TINY).stated.force
    assert float(force(torch.tensor([[0.5, 0.025]], dtype=torch.float64))) == pytest.approx(0.5)


def test_a_files_own_t_wins():
    for keys in ({}, {"duration": None}):
        problem = setup_of(BAR | keys | {"define": {"t": 3}, "force": "t"}, *TINY).stated
        assert problem.force.constant == 3


def test_a_run_in_windows_resumes_exactly(tmp_path, monkeypatch):
    words = ["train", "oxygen", *TINY, "architecture.windows=2", "train.steps=40"]
    assert main([*words, "hydra.run.dir=whole"]) == 0
    with monkeypatch.context() as patch:
        interrupt_at(patch, 32)
        assert main([*words, "hydra.run.dir=cut"]) != 0
    assert main(["resume", "cut"]) == 0
    assert_same_run(tmp_path / "whole", tmp_path / "cut")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": "x*(1 - x)*(x - 0.5)"}, r"initial is below obstacle by 0.048\d* at \(0.21"),
        ({"initial": "8*x*(1 - x)", "upper_obstacle": 1}, r"above upper_obstacle by 1 at \(0.5"),
        ({"initial": "x"}, r"initial jumps against the boundary values at \(1\)"),
        ({"boundary": "1 + t"}, "initial jumps against the boundary values"),
        ({"initial": "abs(x - 0.5) < 0.1"}, r"initial jumps at \(0.[46]\)"),
        ({"initial": "sqrt(x - 0.5)"}, "initial is not finite"),
        ({"obstacle": "t - 0.05"}, r"obstacle is above the boundary data .* at t = 0.1"),
        ({"boundary": "t > 0.05"}, "boundary jumps .* at t = 0.05"),
        ({"diffusion": "0.05 - t"}, r"not positive at \(.*\) at t = 0.(0[5-9]|1)"),
        ({"duration": 0}, "duration must be a positive number"),
        ({"duration": "x"}, "duration"),
        ({"duration": None, "initial": 0}, "initial needs a duration"),
        ({"duration": None, "force": "t"}, "only in a problem with a duration"),
        ({"duration": None, "force": lambda x, t: t}, "without a duration there is no t"),
        ({"duration": None, "architecture": {"windows": 2}}, "needs a problem with a duration"),
        ({"domain": ANNULUS | {"inside": "1 + t - r"}}, "must not depend on t"),
        ({"loss": "residual"}, "cannot take this problem's duration"),
    ],
)
def test_bad_problems_in_time_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        setup_of(BAR | keys)


def test_a_run_in_time_takes_two_processes_refines_and_compares(capsys):
    words = ["train", "oxygen", *TINY, "architecture.windows=2", "hydra.run.dir=two"]
    result = torchrun("-m", "deepobstacle", *words)
    assert result.returncode == 0, result.stderr
    assert "on 2 windows of time" in result.stdout
    assert main(["refine", "two", "-o", "more", "train.rounds=1", "architecture.width=12"]) == 0
    first, second = (deepobstacle.load(run) for run in ("two", "more"))
    assert second.report["steps"] > first.report["steps"] and second.report["windows"] == 2
    assert second([[0.4]], 0.0) == pytest.approx(0.18)
    capsys.readouterr()
    assert main(["compare", "two", "more"]) == 0
    assert capsys.readouterr().out.count("1 of 1") == 2
