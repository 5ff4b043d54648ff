"""The grid for any operator and for parts with a flux, against exact solutions."""

import numpy as np
import pytest
import torch

import deepobstacle
from deepobstacle.analysis.assess import best_choices, chosen, error_bounds, sampler_for, totals
from deepobstacle.analysis.integrands import integrands
from deepobstacle.method.grid.correction import Correction
from deepobstacle.method.grid.defect import correct
from deepobstacle.method.grid.interfaces import find_interfaces, with_interfaces
from deepobstacle.method.grid.lattice import Lattice
from deepobstacle.method.grid.nodes import Nodes
from deepobstacle.problem.streams import Stream
from tests.support import SQUARE, TINY, setup_of, shake

DISC = {"shape": "disc", "radius": 1}
SIGNORINI = {
    "domain": {"shape": "box", "lower": [-1, 0], "upper": 1},
    "define": {"u": "r^1.5*cos(1.5*atan2(y, x))"},
    "boundary": {"bottom": {"flux": 0, "obstacle": 0}, "rest": "u + (1 - x^2)*y*(1 - y)"},
    "exact": "u",
}
PROBLEMS = {
    "a full matrix in a whirl": {
        "domain": DISC,
        "define": {"s": "0.8*sin(2*x)", "q": "r^2 - 0.2", "spread": "8*(r^2 + 2*s*x*y)"},
        "diffusion": [[1, "s"], ["s", 1]],
        "velocity": ["-5*y", "5*x"],
        "reaction": 2,
        "obstacle": 0,
        "force": "where(q > 0, 2*q^2 - 2*q*(4 + 3.2*cos(2*x)*y), -1) - spread",
        "boundary": "q^2",
        "exact": "max(q, 0)^2",
    },
    "layers": {
        "domain": SQUARE,
        "define": {"a": "where(y > 0.26, 50, 1)", "u": "exp(x)*(cos(y - 0.26) + sin(y - 0.26)/a)"},
        "diffusion": "a",
        "obstacle": -9,
        "boundary": "u + (1 - x^2)*(1 - y^2)",
        "exact": "u",
    },
    "transfer on a circle": {
        "domain": DISC,
        "define": {"u": "exp(x)*cos(y)"},
        "obstacle": -9,
        "boundary": [{"flux": "(x + 2)*u - y*exp(x)*sin(y)", "transfer": 2}],
        "exact": "u",
    },
    "signorini": SIGNORINI,
    "a junction": {
        "domain": SIGNORINI["domain"],
        "define": {"u": "sqrt(r)*sin(atan2(y, x)/2)"},
        "obstacle": -9,
        "boundary": [{"where": "y == 0 and x < 0", "flux": 0}, {"value": "u"}],
        "exact": "u",
    },
}


def solved(answer, nodes, on_network):
    domain, planes = answer.problem.domain, find_interfaces(answer.problem)
    lattice = Lattice.even(domain.lower.numpy(), domain.upper.numpy(), nodes)
    found = correct(
        answer.ansatz, answer.problem, with_interfaces(lattice, planes), on_network, None
    )
    found.adopted = True
    return Correction.restore(found.state())


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_error_is_small_and_bounded(name):
    answer = setup_of({"d": 2} | PROBLEMS[name], *TINY).answer
    singular = name == "a junction"  # an even lattice meets a root only to half an order
    points = sampler_for(answer).draw(1, 2048, Stream(0, "test"))
    for on_network in (False, True):
        answer.correction = solved(answer, 6000, on_network)
        sums = totals(integrands(answer, points))
        bound = error_bounds(answer, chosen(sums, best_choices(sums)))[1]
        assert sums.own.corners.any() == singular
        assert sums.error.l2.sqrt() < 5e-3 * sums.exact.l2.sqrt()
        assert sums.error.h1.sqrt() < bound < (0.2 if singular else 0.1) * sums.exact.h1.sqrt()


def test_nothing_oscillates_where_advection_dominates():
    data = {"diffusion": 1e-5, "velocity": [1, 0.5], "force": 1, "obstacle": -9}
    answer = setup_of({"d": 2, "domain": SQUARE} | data, *TINY).answer
    answer.correction = solved(answer, 5000, on_network=False)
    x = torch.tensor([[x, 0.5] for x in np.linspace(-0.9, 0.7, 33)])
    torch.testing.assert_close(answer.at(x)["u"], x[:, 0] + 1, atol=0.02, rtol=0)


def test_any_spline_keeps_to_the_obstacle_of_a_part_and_to_the_values():
    answer = setup_of({"d": 2} | SIGNORINI, *TINY).answer
    shake(answer.ansatz)
    answer.correction = found = solved(answer, 200, on_network=True)
    found.shift = np.random.default_rng(0).normal(size=found.shift.shape)
    along = torch.linspace(-0.99, 0.99, 99, dtype=torch.float64)
    bottom, top = (torch.stack([along, torch.full_like(along, y)], 1) for y in (0, 1))
    assert answer.at(bottom)["u"].min() == pytest.approx(0, abs=1e-9)
    torch.testing.assert_close(answer.at(top)["u"], answer.exact(top))
    x, step = answer.problem.domain.interior_points(200, Stream(0, "test")), 1e-7 * torch.eye(2)
    slopes = [(answer.at(x + h)["u"] - answer.at(x - h)["u"]) / 2e-7 for h in step]
    torch.testing.assert_close(
        answer.at(x)["gradient"], torch.stack(slopes, 1), atol=1e-4, rtol=1e-4
    )


@pytest.mark.parametrize(
    ("domain", "volume", "area"),
    [(SQUARE, 8, 24), ({"shape": "ball", "radius": 1}, 4 * np.pi / 3, 4 * np.pi)],
)
def test_cut_cells_add_up_to_the_domain(domain, volume, area):
    data = {"obstacle": -9, "force": 1, "boundary": [{"flux": 0, "transfer": 1}]}
    problem = setup_of({"d": 3, "domain": domain} | data, *TINY).problem
    lattice = Lattice.even(-np.ones(3), np.ones(3), 4000)
    nodes = Nodes(problem, lattice)
    cells = (nodes.cuts.shares * lattice.volumes)[nodes.free].sum()
    assert (cells, nodes.cuts.pieces.areas.sum()) == pytest.approx((volume, area), rel=0.01)


def test_a_run_takes_the_grid():
    problem = {
        "d": 1,
        "domain": {"shape": "box", "lower": 0, "upper": 1},
        "diffusion": "where(x < 0.3, 1, 20)",
        "obstacle": -9,
        "boundary": {"left": 0, "right": {"flux": 1}},
        "exact": "min(x, 0.3) + max(x - 0.3, 0)/20",
    }
    report = deepobstacle.solve(problem, *TINY, "architecture.grid_nodes=1024").report
    assert report["relative_l2_error"] < 1e-4 and report["verdict"] == "reliable"
