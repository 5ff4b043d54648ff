"""Closed-form derivatives against autograd, and the constraints for any weights."""

import pytest
import torch

from deepobstacle.problem.probes import values_of
from deepobstacle.problem.streams import Stream
from tests.support import (
    ANNULUS,
    FRAME,
    HALF_DISC,
    SQUARE,
    assert_true_derivatives,
    setup_of,
    shake,
    trainer_of,
)

WAVY = {
    "obstacle": "-3 + 0.1*x",
    "upper_obstacle": 3,
    "boundary": "sin(2*x) + cos(atan2(y - 0.01, x))",
}
CASES = {
    "ball1": (None, "d=1"),
    "ball3": (None, "d=3"),
    "ball20": (None, "d=20"),
    "shallow": (None, "d=5", "architecture.depth=1"),
    "deep": (None, "d=5", "architecture.depth=4", "architecture.activation=softplus"),
    "bare": (None, "d=5", "architecture.features=false", "architecture.multiplier_network=true"),
    "slit": (None, "domain=slit"),
    "cube": (None, "domain=box", "d=6", "force=1"),
    "two_peaks": ("two_peaks", "d=6"),
    "two_obstacles": ("two_obstacles",),
    "torsion": ("torsion",),
    "staircase": ("staircase",),
    "frame": ({"d": 2, "domain": FRAME, **WAVY, "boundary": "log((x - 1.5)^2 + (y - 0.5)^2)/2"},),
    "annulus": ({"d": 2, "domain": ANNULUS, **WAVY, "boundary": "where(r < 0.7, x, 1 + y)"},),
    "half_disc": ({"d": 2, "domain": HALF_DISC, **WAVY, "boundary": "log(x^2 + (y - 0.5)^2)"},),
    "disc": ({"d": 2, "domain": {"shape": "ball", "radius": 1}, **WAVY},),
    "slit_data": (
        {"d": 2, "domain": {"shape": "slit"}, **WAVY, "boundary": "y + log((x - 0.5)^2 + y^2)/9"},
    ),
    "square": ({"d": 2, "domain": SQUARE, **WAVY, "boundary": "0.4715 - 0.6803*log(r)"},),
    "tesseract": ({"d": 4, "domain": SQUARE, **WAVY, "boundary": "1/r^2"},),
    "paper": (None, "d=4", "architecture=paper"),
    "paper_relu": (
        None,
        "domain=slit",
        "architecture=paper",
        "architecture.positive_map=relu",
        "architecture.depth=2",
    ),
    "paper_deep": (
        None,
        "d=3",
        "architecture=paper",
        "architecture.depth=5",
        "architecture.activation=relu",
    ),
}


@pytest.fixture(scope="module", params=CASES)
def setup(request):
    setup = setup_of(*CASES[request.param], "architecture.width=12")
    shake(setup.answer.ansatz)
    return setup


def points_of(setup, n):
    return trainer_of(setup).sampler.draw(1, n, Stream(0, "test")).x


def test_gradient_and_divergence_match_autograd(setup):
    assert_true_derivatives(setup.answer.ansatz, points_of(setup, 96))


def test_constraints_hold_for_any_weights(setup):
    problem = setup.problem
    values = setup.answer.at(points_of(setup, 1024))
    assert all(value.isfinite().all() for value in values.values())
    with torch.no_grad():
        batch = setup.answer.ansatz.prepare(points_of(setup, 1024))
        u = setup.answer.ansatz(batch).u
    for sign, obstacle in batch.obstacles.items():
        assert (sign * (u - obstacle.value) >= -1e-12).all()
    if problem.upper is None:
        assert (values["u"] >= values["obstacle"]).all() and (values["multiplier"] >= 0).all()
    edge = problem.domain.boundary_points(256, Stream(1, "test"))
    on_edge = setup.answer.at(edge)
    assert on_edge["gradient"].isfinite().all()
    tolerance = 1e-7 * setup.survey.unit
    torch.testing.assert_close(
        on_edge["u"], values_of(problem.boundary, edge), rtol=0, atol=tolerance
    )


def test_u_has_no_jumps(setup):
    from deepobstacle.method.survey.lift import jumps_inside

    ansatz, x = setup.answer.ansatz, points_of(setup, 128)

    def u(points):
        inside = setup.problem.domain.inside(points)
        batch = ansatz.prepare(torch.where(inside[:, None], points, setup.problem.domain.anchor))
        return torch.where(inside, ansatz(batch, flux=False).u * batch.scale, torch.nan)

    assert len(jumps_inside(u, setup.problem.domain, x[::2], x.flip(0)[::2])[0]) == 0
