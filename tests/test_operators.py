"""Diffusion, velocity and reaction: how they are read, refused, and built into the fields."""

import numpy as np
import pytest
import torch

import deepobstacle
from deepobstacle import InputError
from deepobstacle.method.ansatz.batch import Fields
from deepobstacle.method.features.potential import Potential
from deepobstacle.method.functionals.residuals import imbalance, mismatch
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.streams import Stream
from tests.support import SQUARE, TINY, assert_true_derivatives, setup_of, shake, trainer_of

PLAIN = {"d": 2, "domain": SQUARE, "obstacle": -0.1, "force": -1}
FULL = [["2 + x*y", "0.5*sin(x + y)"], ["0.5*sin(x + y)", "1.5 + x^2"]]
FULL4 = [[f"{2 * (i == j)} + 0.3*cos(x{i + 1}*x{j + 1})" for j in range(4)] for i in range(4)]
LOADED = {"force": "where(sum(X^2) + x > 1, -3, 1)"}
CASES = {
    "scalar": ("bearing",),
    "line": ("perpetual_put",),
    "jump": ("layers",),
    "jump3": (PLAIN | {"d": 3, "diffusion": "where(x + y^2 - z > 0.2, 9, 1)"},),
    "jump5": (PLAIN | {"d": 5, "diffusion": "where(x + 0.3*y > 0.2, 9, 1)"},),
    "diagonal": ("anisotropic", "d=5"),
    "coupled": (PLAIN | LOADED | {"d": 4, "diffusion": "2 + sin(X*sum(X))"},),
    "full": (PLAIN | LOADED | {"diffusion": FULL, "velocity": ["y", 1], "reaction": "x"},),
    "full4": (PLAIN | LOADED | {"d": 4, "diffusion": FULL4},),
    "long_peak": (None, "d=5", "diffusion=[1,2,5,30,100]"),
    "turned_peak": (None, "d=3", "diffusion=[[2,1,0],[1,2,3],[0,3,20]]"),
    "thin": ("signorini",),
    "thin_between": ("signorini", "obstacle=-2", "upper_obstacle='1.7 + y'"),
}


@pytest.fixture(scope="module", params=CASES)
def setup(request):
    setup = setup_of(*CASES[request.param], "architecture.width=12")
    shake(setup.answer.ansatz, 0.2)
    return setup


def test_gradient_and_divergence_match_autograd(setup):
    x = setup.problem.domain.interior_points(64, Stream(0, "test"))
    assert_true_derivatives(setup.answer.ansatz, x)


@pytest.mark.parametrize("case", ["jump", "jump3", "jump5"])
def test_across_an_interface_only_the_tangential_flux_jumps(case):
    ansatz = shake(setup_of(*CASES[case], "architecture.width=12").answer.ansatz)
    x = ansatz.problem.domain.interior_points(32, Stream(0, "test")) / 3
    normal = torch.zeros_like(x)
    if case == "jump":
        x[:, 1], normal[:, 1] = 0.25, 1
    elif case == "jump3":
        x[:, 0] = 0.2 + x[:, 2] - x[:, 1] ** 2
        normal[:, 0], normal[:, 1], normal[:, 2] = 1, 2 * x[:, 1], -1
    else:
        x[:, 0], normal[:, 0], normal[:, 1] = 0.2 - 0.3 * x[:, 1], 1, 0.3
    ahead, behind = (ansatz(ansatz.prepare(x + s * normal)) for s in (1e-10, -1e-10))
    jump = (ahead.flux - behind.flux).T
    assert jump.norm(dim=1).median() > 1e-2
    assert (jump * normal).sum(1).abs().max() < 1e-6
    assert (ahead.u - behind.u).abs().max() < 1e-6


@pytest.mark.parametrize("case", ["thin", "thin_between"])
def test_a_parts_obstacle_holds_for_any_weights(case):
    setup = setup_of(*CASES[case], "architecture.width=12")
    x = torch.linspace(-1, 1, 401, dtype=torch.float64)
    touched = False
    for size in (0.3, 0.3, 1.0):
        shake(setup.answer.ansatz, size)
        u = setup.at(torch.stack([x, 0 * x], 1))["u"]
        assert u.min() >= -1e-9
        touched |= bool((u[1:-1] < 1e-9).any())
        top = torch.stack([x, 0 * x + 1], 1)
        torch.testing.assert_close(setup.at(top)["u"], setup.view.exact(top), rtol=0, atol=1e-6)
    assert touched


def test_a_stretched_peak_is_found_once_with_its_axes_and_gets_fitting_points():
    setup = setup_of(*CASES["long_peak"], *TINY)
    (peak,) = setup.survey.peaks
    expected = 0.9 / np.sqrt([100, 30, 5, 2, 1])
    np.testing.assert_allclose(peak.axes.norm(dim=1).sort().values, expected, rtol=0.03)
    points = trainer_of(setup).sampler.draw(1, 40000, Stream(0, "test"))
    r = setup.answer.change.stated(points.x).norm(dim=1)
    weights = points.log_weight.exp() * setup.answer.change.volume
    for radius in (0.5, 2):
        ball = 8 * np.pi**2 / 15 * radius**5
        assert float(weights[r < radius].sum()) == pytest.approx(ball, rel=0.03)
    # Away from the peak its potential is harmonic.
    _, slope, bend = Potential(peak, 2.0)(points.x[(r > 1.8) & (points.x[:, 0].abs() > 1.5)])
    assert (bend / slope.square().sum(0)).abs().max() < 0.02


@pytest.mark.parametrize("name", ["anisotropic", "perpetual_put", "orbit"])
def test_the_operator_balances_the_load_of_a_known_solution(name):
    """The examples' loads were derived by hand."""
    view = setup_of(name, *TINY).view
    problem = view.problem
    x = problem.domain.interior_points(512, Stream(0, "test"))
    multiplier = problem.operator.applied(view.exact, x) - values_of(problem.force, x)
    free = values_of(view.exact, x) > values_of(problem.lower, x) + 1e-12
    assert 0 < free.sum() < len(x)
    assert multiplier[free].abs().max() < 1e-10 and multiplier[~free].min() > 0


def test_the_residuals_are_those_of_the_equation():
    ansatz = setup_of(*CASES["full"], *TINY).answer.ansatz
    divisor = setup_of(*CASES["full"], *TINY).answer.change.divisor
    x = ansatz.problem.domain.interior_points(50, Stream(0, "test"))
    p, q = x.numpy().T
    off = 0.5 * np.sin(p + q)
    a = np.array([[2 + p * q, off], [off, 1.5 + p**2]]).transpose(2, 0, 1) / divisor
    u, spread, *vectors = np.random.default_rng(0).normal(size=(6, 50))
    slope, flux = np.array(vectors[:2]), np.array(vectors[2:])
    batch, fields = ansatz.prepare(x), Fields(*map(torch.tensor, (u, slope, flux, spread)))
    fault = a @ slope.T[..., None] - flux.T[..., None]
    expected = (fault * np.linalg.solve(a, fault)).sum((1, 2))
    np.testing.assert_allclose(mismatch(batch, fields), expected, rtol=1e-9)
    load = np.where(p**2 + q**2 + p > 1, -3, 1) / ansatz.unit
    expected = (q * slope[0] + slope[1] + p * u - load) / divisor - spread
    np.testing.assert_allclose(imbalance(batch, fields), expected, rtol=1e-9)


def test_a_step_weighs_the_domain_and_its_flux_parts():
    points = trainer_of(setup_of("plume", *TINY)).sampler.draw(4, 4000, Stream(0, "test"))
    weights, on = points.log_weight.exp().view(4, -1), points.normal.any(1).view(4, -1)
    np.testing.assert_allclose((weights * ~on).sum(1), 3, rtol=0.05)
    np.testing.assert_allclose((weights * on).sum(1), 7, rtol=0.1)


@pytest.mark.parametrize(
    ("name", "most"), [("perpetual_put", 0.01), ("damage", 0.02), ("signorini", 0.03)]
)
def test_a_short_run_approaches_the_known_solution(name, most):
    settings = {"train.steps": 200, "train.points": 128, "architecture.width": 24}
    report = deepobstacle.solve(name, *TINY, **settings).report
    assert report["relative_l2_error"] < most
    assert report["h1_error"] <= report["h1_error_bound"]


def test_functions_and_arrays_mean_what_formulas_do():
    def diffusion(x):
        p, q = x.T
        off = 0.5 * (p + q).sin()
        return torch.stack([2 + p * q, off, off, 1.5 + p**2], 1).view(-1, 2, 2)

    written = {
        "diffusion": diffusion,
        "velocity": np.array([1.0, 2.0]),
        "reaction": lambda x: x[:, 0],
    }
    typed = {"diffusion": FULL, "velocity": "[1, 2]", "reaction": "x"}
    x = torch.rand(20, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    first, second = (
        setup_of(PLAIN | keys, *TINY).stated.operator.applied(lambda y: y.prod(1).exp(), x)
        for keys in (written, typed)
    )
    torch.testing.assert_close(first, second)


def test_a_table_may_be_a_coefficient(tmp_path):
    rows = [f"{x},{y},{3 + x + y}" for x in (-1, 0, 1) for y in (-1, 0, 1)]
    (tmp_path / "k.csv").write_text("\n".join(["x,y,k", *rows]))
    operator = setup_of(PLAIN | {"diffusion": str(tmp_path / "k.csv")}, *TINY).stated.operator
    x = torch.tensor([[0.3, -0.6]], dtype=torch.float64)
    assert float(operator.conductivity(x)) == pytest.approx(2.7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"diffusion": [[1, 0.2], [0.3, 1]]}, "not symmetric: row 1, column 2 is 0.2"),
        ({"diffusion": [[1, "x"], [0, 3]]}, r"not symmetric at \("),
        ({"diffusion": [[1, 2], [2, 1]]}, "not positive: its least eigenvalue is -1"),
        ({"diffusion": [1, 0]}, "not positive: its least entry is 0"),
        ({"diffusion": -1}, "not positive: it is -1"),
        ({"diffusion": "x + 0.5"}, r"not positive at \(-"),
        ({"diffusion": "where(norm(X - 0.3) < 1e-4, -1, 1)"}, r"not positive at \(0\.(3|299)"),
        ({"d": 20, "diffusion": "18 - sum(X)"}, "not positive at"),
        ({"diffusion": "x^2"}, "not positive at"),
        ({"diffusion": "sqrt(x)"}, "diffusion is not finite"),
        ({"diffusion": [1, 2, 3]}, "diffusion has 3 entries but d = 2"),
        ({"diffusion": [[1, 0], [0, 1, 0]]}, r"diffusion\[1\] has 3 entries"),
        ({"diffusion": [[1, 0], [0, 1], [0, 0]]}, "diffusion has 3 rows"),
        ({"diffusion": [[1, 0]]}, "diffusion has 1 rows"),
        ({"diffusion": []}, "diffusion"),
        ({"diffusion": lambda x: x[:, :1].expand(-1, 3)}, r"diffusion must map .* \[N, 2, 2\]"),
        ({"velocity": [1, 2, 3]}, "velocity has 3 entries but d = 2"),
        ({"velocity": 1}, "velocity is one number but d = 2"),
        ({"velocity": ["log(x)", 0]}, "velocity is not finite"),
        ({"reaction": [1, 2]}, "reaction.*gives a vector"),
        ({"conductivity": 2}, "is 'diffusion'"),
        ({"reaction": 1, "architecture": "paper"}, "architecture=paper .* cannot take .* reaction"),
        ({"velocity": [1, 0], "loss": "energy"}, "loss=energy .* cannot take .* velocity"),
        ({"diffusion": "2 + x", "architecture": "smooth_max"}, "cannot take .* diffusion"),
    ],
)
def test_bad_coefficients_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        setup_of(PLAIN | keys)
