"""The paper's first example, and the measurement of errors on it."""

import math

import pytest
import torch
from scipy.integrate import quad

from deepobstacle.analysis.assess import assess
from deepobstacle.method.ansatz.batch import Fields
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.streams import Stream
from tests.support import setup_of, trainer_of


def radial_norm(function, d, r0=0.9, derivative=False):
    def integrand(r):
        x = torch.zeros(1, d, dtype=torch.float64)
        x[0, 0] = r
        value, gradient = with_gradient(function, x)
        return float(gradient[0, 0] if derivative else value[0]) ** 2 * r ** (d - 1)

    sphere = 2 * math.pi ** (d / 2) / math.gamma(d / 2)
    return math.sqrt(sphere * quad(integrand, 0, 2, points=[r0])[0])


@pytest.mark.parametrize(
    ("d", "r0", "coefficients", "norms", "obstacle_norm"),
    [
        (10, 0.7, (0.190849, -0.881131, 0.470939), (0.050384, 0.382366), 16.9),
        (20, 0.9, (2.42736, -11.9004, 8.76387), (0.0926986, 1.1636), 437),
    ],
)
def test_exact_solution_has_the_known_figures(d, r0, coefficients, norms, obstacle_norm):
    g = setup_of(None, f"d={d}", f"obstacle.r0={r0}").problem.lower
    assert (g.a, g.b, g.c) == pytest.approx(coefficients, rel=1e-5)
    found = radial_norm(g.exact, d, r0), radial_norm(g.exact, d, r0, derivative=True)
    assert found == pytest.approx(norms, rel=5e-5)
    assert radial_norm(g, d, r0) == pytest.approx(obstacle_norm, rel=4e-3)


def exact_fields(setup, batch, scale=1.0):
    """The exact triple by autograd, with u multiplied by `scale`."""
    ansatz = setup.answer.ansatz
    with torch.enable_grad():
        x = batch.x.T.clone().requires_grad_()
        u, gradient = with_gradient(setup.answer.exact, x)
        rows = [torch.autograd.grad(row.sum(), x, retain_graph=True)[0] for row in gradient.T]
    laplacian = sum(row[:, i] for i, row in enumerate(rows))
    unit = ansatz.unit * batch.scale
    slope = gradient.detach().T * ansatz.length / unit
    return Fields(
        scale * u.detach() / unit, scale * slope, slope, laplacian * ansatz.length**2 / unit
    )


@pytest.mark.parametrize("d", [1, 2, 3, 20])
def test_functional_vanishes_at_the_exact_triple(d):
    setup = setup_of(None, f"d={d}")
    sampler = trainer_of(setup).sampler
    points = sampler.draw(1, 512, Stream(0, "test"))
    batch = setup.answer.ansatz.prepare(points.x, points.log_weight)
    exact, wrong = (
        setup.loss.integrands(lambda b, s=s: exact_fields(setup, b, s), batch, 1.0) @ batch.weight
        for s in (1.0, 1.1)
    )
    assert exact.abs().sum() < 1e-10 * wrong.sum()


@pytest.mark.parametrize("d", [1, 20])
def test_error_estimate_agrees_with_quadrature(d):
    setup = setup_of(None, f"d={d}")
    exact = setup.answer.exact
    setup.answer.fields = lambda batch, flux=True: exact_fields(setup, batch, 1.01)
    report = assess(setup.answer, 16384, 0.99, 0)
    for norm in ("l2", "h1"):
        truth = 0.01 * radial_norm(exact, d, derivative=norm == "h1")
        assert report[f"{norm}_error"] == pytest.approx(
            truth, abs=4 * report[f"{norm}_error_stderr"]
        )
        assert report[f"{norm}_error_stderr"] < 0.02 * truth
        assert report[f"relative_{norm}_error"] == pytest.approx(0.01)
        assert report[f"{norm}_error_bound"] > truth


def test_an_exact_solution_is_claimed_only_where_it_holds():
    assert setup_of(None, "force=1").answer.exact is None
