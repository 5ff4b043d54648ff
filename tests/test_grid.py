"""The grid for d ≤ 3: its parts against independent ones, and the answers that it gives."""

import json

import numpy as np
import pytest
import torch
from scipy.integrate import trapezoid
from scipy.optimize import lsq_linear

import deepobstacle
from deepobstacle.analysis.assess import sampler_for
from deepobstacle.method.grid import cliffs
from deepobstacle.method.grid.correction import Correction
from deepobstacle.method.grid.lattice import Lattice, extended
from deepobstacle.method.grid.load import average_load
from deepobstacle.method.grid.nodes import Nodes
from deepobstacle.method.grid.solver import Stiffness
from deepobstacle.problem.probes import values_of
from deepobstacle.problem.streams import Stream
from tests.support import ANNULUS, FRAME, SQUARE, TINY, setup_of, shake

RANDOM = np.random.default_rng(0)


def uneven(lower, upper, n):
    inner = (np.sort(RANDOM.uniform(low, high, n)) for low, high in zip(lower, upper, strict=True))
    ends = zip(lower, inner, upper, strict=True)
    return Lattice([np.r_[low - 0.1, low, axis, high, high + 0.1] for low, axis, high in ends])


def random_fluxes(lattice):
    return [np.diff(RANDOM.normal(size=lattice.shape), axis=i) for i in range(lattice.d)]


@pytest.mark.parametrize(
    ("d", "domain"), [(1, SQUARE), (2, FRAME), (2, ANNULUS), (3, {"shape": "ball", "radius": 2})]
)
@pytest.mark.parametrize("on_network", [True, False])
def test_any_coefficients_meet_the_constraints_with_true_derivatives(d, domain, on_network):
    data = {"obstacle": "-1 - 0.1*r^2", "upper_obstacle": 1, "boundary": "sin(x)/2", "force": 1}
    answer = setup_of({"d": d, "domain": domain, **data}, "architecture.width=8").answer
    ansatz, shape = shake(answer.ansatz), answer.problem.domain
    lattice = uneven(shape.lower.numpy(), shape.upper.numpy(), 5)
    shift = 3 * RANDOM.normal(size=lattice.shape)
    answer.correction = Correction(lattice, shift, random_fluxes(lattice), on_network, adopted=True)

    def at(x):
        batch = ansatz.prepare(x)
        fields, unit = answer.fields(batch), ansatz.unit * batch.scale
        parts = (fields.u, fields.gradient, fields.flux, fields.divergence)
        return [part * unit / ansatz.length**k for part, k in zip(parts, (0, 1, 1, 2), strict=True)]

    x, h = shape.interior_points(100, Stream(0, "test")), 1e-7
    u, gradient, _, divergence = at(x)
    pairs = [(at(x + step), at(x - step)) for step in h * torch.eye(d, dtype=x.dtype)]
    slopes = torch.stack([a[0] - b[0] for a, b in pairs]) / (2 * h)
    spread = sum(a[2][i] - b[2][i] for i, (a, b) in enumerate(pairs)) / (2 * h)
    torch.testing.assert_close((gradient, divergence), (slopes, spread), rtol=1e-4, atol=1e-4)
    assert (u <= 1 + 1e-12).all() and (u >= values_of(answer.problem.lower, x) - 1e-12).all()
    edge = shape.boundary_points(64, Stream(0, "test"))
    torch.testing.assert_close(answer.at(edge)["u"], edge[:, 0].sin() / 2, rtol=0, atol=1e-6)


def test_the_spline_flux_has_the_divergence_of_the_nodes():
    lattice = uneven([0, 0], [1, 2], 6)
    fluxes, x = random_fluxes(lattice), RANDOM.uniform(0, [1, 2], (50, 2))
    own = sum(lattice.component(i, q)(x, nu=np.eye(2, dtype=int)[i]) for i, q in enumerate(fluxes))
    np.testing.assert_allclose(own, lattice.linear(lattice.divergence(fluxes))(x), atol=1e-8)


def test_the_active_set_method_agrees_with_bounded_least_squares():
    lattice = uneven([0, 0], [1, 1], 9)
    free = np.pad(np.ones((9, 9), bool), 2)
    stiffness = Stiffness(lattice, free, [lattice.lengths(i) for i in range(2)])
    load, bounds = 40 * RANDOM.normal(size=free.shape), np.multiply.outer([-0.03, 0.05], free)
    z, multiplier = stiffness.solve_between(load, bounds, np.zeros(free.shape))
    units = np.eye(free.size)[free.ravel()].reshape(-1, *free.shape)
    matrix = [-(lattice.divergence(stiffness.slopes(e)) * lattice.volumes)[free] for e in units]
    root = np.linalg.cholesky(matrix)
    right = np.linalg.solve(root, (load * lattice.volumes)[free])
    expected = lsq_linear(root.T, right, (-0.03, 0.05), method="bvls").x
    np.testing.assert_allclose(z[free], expected, atol=1e-5)
    assert (z[multiplier > 0] == -0.03).all() and (z[multiplier < 0] == 0.05).all()
    assert multiplier.max() > 0 > multiplier.min()


DETAIL = {
    "ripples": {  # about thirty patches of contact
        "d": 2,
        "domain": {"shape": "box", "lower": 0, "upper": [3, 1]},
        "define": {
            "q": "sin(9*x)*sin(12*y)",
            "s": "(9*cos(9*x)*sin(12*y))^2 + (12*sin(9*x)*cos(12*y))^2",
        },
        "obstacle": 0,
        "force": "where(q > 0, 450*q^2 - 2*s, -20)",
        "boundary": "max(q, 0)^2 + x*(3 - x)*y*(1 - y)",
        "exact": "max(q, 0)^2",
    },
    "decades": {
        "d": 1,
        "domain": {"shape": "box", "lower": 0, "upper": 1000},
        "obstacle": "where(x < 1, x^0.75, 0.25 + 0.75*x - (x - 1)^2/x)",
        "boundary": "x/1000*750.25",
        "exact": "where(x < 1, x^0.75, 0.25 + 0.75*x)",
    },
    "step": {"d": 1, "domain": SQUARE, "obstacle": "abs(x) < 0.5", "exact": "min(1, 2 - 2*abs(x))"},
}


@pytest.mark.parametrize(
    ("name", "error", "bound"),
    [("ripples", 2e-2, 0.2), ("decades", 1e-5, 0.02), ("step", 1e-3, 0.1)],
)
def test_detail_that_the_network_misses(name, error, bound):
    report = deepobstacle.solve(DETAIL[name], *TINY, "architecture.grid_nodes=16384").report
    assert report["grid"] in ("corrects", "replaces") and "A grid of" in report["advice"]
    assert report["relative_l2_error"] < min(error, report["relative_l2_error_bound"])
    assert report["relative_h1_error"] < report["relative_h1_error_bound"] < bound


def test_a_good_network_stays_the_answer_and_gets_a_sharp_bound():
    words = "flat_floor", "train.steps=400", "train.points=256", "architecture.width=32"
    words += ("evaluation.points=8192", "evaluation.figures=false")
    alone = deepobstacle.solve(*words, "architecture.grid_nodes=0")
    helped = deepobstacle.solve(*words, "architecture.grid_above=0.1")
    x, report = RANDOM.uniform(-1, 1, (50, 2)), helped.report
    np.testing.assert_array_equal(alone(x), helped(x))
    assert (alone.report["grid"], report["grid"]) == (None, "bounds")
    assert report["h1_error"] < report["h1_error_bound"] < 1.3 * report["h1_error"]
    assert report["l2_error"] < report["l2_error_bound"] < 3 * report["l2_error"]


def test_the_run_stores_its_grid(cli):
    solution = deepobstacle.solve("l_shape", *TINY, "architecture.grid_nodes=4096", directory="run")
    report = json.loads(cli("eval", "run", "--json")[1])
    assert report["grid"] == solution.report["grid"] and report["relative_l2_error"] < 0.05
    assert report["h1_error"] < report["h1_error_bound"]


@pytest.mark.parametrize("other", ["architecture=smooth_max", "architecture=paper", "loss=energy"])
def test_other_methods_get_no_grid(other):
    report = deepobstacle.solve(None, "d=1", *TINY, "train.points=2048", other).report
    assert report["grid"] is None


def test_no_sliver_of_a_ramp_hides_from_the_bound():
    """The true error by a quadrature that is as fine as any sliver."""
    solution = deepobstacle.solve(DETAIL["step"], *TINY, "architecture.grid_nodes=4096")
    offsets = np.geomspace(1e-10, 0.49, 4000)
    x = 0.5 + np.r_[-offsets[::-1], offsets]
    error = solution.gradient((x[1:] + x[:-1]) / 2)[:, 0] + 2 * (x[1:] + x[:-1] > 1)
    assert np.sqrt(2 * error**2 @ np.diff(x)) < solution.report["h1_error_bound"] < 0.1


def test_a_jump_of_the_load_in_one_small_cell_is_counted():
    answer = setup_of({"d": 1, "domain": SQUARE, "obstacle": -9, "force": "x > 0.3"}).answer
    axis = np.sort(
        np.r_[np.linspace(-1, 1, 2001)[::7], 1, 0.3 - 1e-7, 0.3 + 1e-7, 0.3 + 3e-7, 0.3 - 3e-7]
    )
    lattice = Lattice([np.r_[-1.1, axis, 1.1]])
    answer.correction = Correction(lattice, np.zeros(lattice.shape), random_fluxes(lattice), True)
    points = sampler_for(answer).draw(1, 4096, Stream(0, "test"))
    near = (points.x[:, 0] - 0.3).abs() < 1e-7
    assert float(points.log_weight[near].exp().sum()) == pytest.approx(2e-7, rel=0.1)


def test_crests_between_the_nodes_are_cleared():
    """Near 0 the obstacle oscillates without end. What followed it would not be in H¹."""
    problem = {"d": 1, "domain": SQUARE, "obstacle": "where(abs(x) > 1e-9, sin(1/x) - 2*abs(x), 0)"}
    solution = deepobstacle.solve(problem, *TINY, "architecture.grid_nodes=16384")
    x = np.geomspace(1e-8, 1e-3, 5000)
    assert np.abs(solution.gradient(x)).max() < 20 and np.abs(solution(x) - 1).max() < 5e-3
    assert solution.report["bound_reason"] is None


def test_only_a_true_brink_is_moved():
    lattice = Lattice.even(np.zeros(1), np.ones(1), 21)
    (x,), inside = lattice.axes, np.pad(np.ones(19, bool), 2)
    slope, step = extended(-x, inside), 1.0 * (x < 0.52)
    np.testing.assert_array_equal(cliffs.moved(lattice, slope, inside, outwards=True), slope)
    np.testing.assert_array_equal(cliffs.moved(lattice, step, inside, outwards=True), x < 0.57)
    np.testing.assert_array_equal(cliffs.moved(lattice, step, inside, outwards=False), x < 0.47)


@pytest.mark.parametrize("place", [0.1003, 0.1012, 0.1031])
def test_an_averaged_load_keeps_the_weight_of_a_jump(place):
    problem = setup_of({"d": 1, "domain": SQUARE, "obstacle": -9, "force": f"x > {place}"}).problem
    lattice = Lattice.even(-np.ones(1), np.ones(1), 201)
    values = average_load(problem, lattice, Nodes(problem, lattice)).values
    weight = trapezoid(values[1:-1], lattice.axes[0][1:-1])
    assert weight == pytest.approx(1 - place, abs=1e-4)
