"""The features of junctions: true derivatives, a flux in H(div), and no host in a step."""

import pytest
import torch

from deepobstacle.method.features.junction import junction_features
from deepobstacle.problem.streams import Stream
from tests.support import SQUARE, TINY, assert_true_derivatives, setup_of, shake, trainer_of
from tests.test_devices import OneDevice
from tests.test_parts import BALL, ELL, free, implicit

CASES = {
    "polygon": (2, ELL, "x == 0", 1, [0, 0], [-1, 0.5]),
    "sheared": (2, SQUARE, "y == -1 and x < 0", [[2, 1], [1, 1]], [0, -1], [0.3, 1]),
    "union": (2, implicit("x < 0 or y > 0"), "x == 0", 1, [0, 0], [-1, 0.5]),
    "sphere": (4, BALL, "x1 > 0.6", 1, [0.6, 0.8, 0, 0], [-1, -1, 0.2, 0]),
}


@pytest.mark.parametrize("name", CASES)
def test_junctions(name):
    d, domain, where, diffusion, point, way = CASES[name]
    keys = {"d": d, "domain": domain, "obstacle": -5, "diffusion": diffusion}
    setup = setup_of(keys | {"boundary": free(where, 0), "force": 1}, *TINY, "train.steps=1")
    ansatz, space = shake(setup.answer.ansatz), setup.problem.space
    assert junction_features(space)
    assert_true_derivatives(ansatz, space.interior_points(32, Stream(0, "junction")))
    edge = space.boundary_points(128, Stream(0, "edge"))
    assert ansatz(ansatz.prepare(edge)).u.abs().max() < 1e-8
    # Towards the junction, r·div φ must fall for its square to have an integral.
    r = torch.tensor([[1e-6], [1e-10]], dtype=torch.float64)
    x = setup.answer.change.working(torch.tensor(point, dtype=r.dtype) + r * torch.tensor(way))
    far, near = r[:, 0] * ansatz(ansatz.prepare(x)).divergence.abs()
    assert near < far / 5
    trainer = trainer_of(setup, "meta")
    with OneDevice():
        assert trainer.advance()[0].is_meta


@pytest.mark.parametrize("d", [2, 3])
def test_the_ends_of_an_obstacle_are_junctions_that_pin_nothing(d):
    punch = {"where": f"x{d} < -0.5", "flux": 0, "obstacle": 0}
    keys = {"d": d, "domain": BALL, "force": -1, "boundary": [punch, {"flux": 0}]}
    setup = setup_of(keys, *TINY)
    space = setup.problem.space
    assert junction_features(space) and not space.junctions
    assert all(point[-1] == pytest.approx(-0.5) for point, _ in space.foci)
    assert_true_derivatives(shake(setup.answer.ansatz), space.interior_points(32, Stream(0, "end")))
