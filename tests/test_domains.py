"""Domains and the weights of the points drawn in them."""

import math

import numpy as np
import pytest
import shapely
import torch
from scipy.special import gammainc, jv

from deepobstacle.problem.domains import Polygon
from deepobstacle.problem.domains.base import first_bessel_zero
from deepobstacle.problem.streams import Stream
from tests.support import ANNULUS, FRAME, HALF_DISC, setup_of, trainer_of


def integral(sampler, function, stream):
    points = sampler.draw(16, 2048, stream)
    estimates = (points.log_weight.exp() * function(points.x)).view(16, -1).sum(1)
    return float(estimates.mean()), float(estimates.std() / 4)


def check_weights(setup, function, expected):
    sampler, stream = trainer_of(setup).sampler, Stream(0, "test")
    for _ in range(2):
        mean, noise = integral(sampler, function, stream)
        assert abs(mean - expected) <= 4 * noise + 1e-12 * expected and noise < 0.02 * expected
        # Weights must stay right wherever a residual draws the points.
        points = sampler.draw(1, 4096, stream)
        sampler.adapt(points, torch.exp(-30 * (points.x[:, 0] - 0.6) ** 2), rate=1.0)


@pytest.mark.parametrize("d", [1, 2, 20])
def test_weights_in_the_ball(d):
    setup = setup_of(None, f"d={d}")
    check_weights(
        setup,
        lambda x: x[:, 0] ** 2,
        math.pi ** (d / 2) / math.gamma(d / 2 + 1) * 2 ** (d + 2) / (d + 2),
    )
    narrow = (math.pi / 20) ** (d / 2) * gammainc(d / 2, 80)
    check_weights(setup, lambda x: torch.exp(-20 * x.square().sum(1)), narrow)


ELLIPSOID = {
    "shape": "implicit",
    "inside": "1 - sum((X/linspace(0.5, 1, 10))^2)",
    "lower": -1.5,
    "upper": 1.5,
}


@pytest.mark.parametrize(
    ("d", "domain", "volume"),
    [
        (2, FRAME, 11),
        (2, ANNULUS, 0.75 * math.pi),
        (2, HALF_DISC, math.pi / 2),
        (2, {"shape": "slit"}, math.pi),
        (3, {"shape": "box", "lower": [0, 0, 5], "upper": [1, 100, 7]}, 200),
        (10, ELLIPSOID, math.pi**5 / 120 * float(torch.linspace(0.5, 1, 10).prod())),
    ],
)
def test_volumes_and_boundaries(d, domain, volume):
    setup = setup_of({"d": d, "domain": domain, "obstacle": -1, "force": -1})
    check_weights(setup, lambda x: 1, volume)
    shape, stream = setup.problem.domain, Stream(0, "test")
    assert volume * (1 - 1e-9) <= math.exp(shape.log_volume) < 1.2 * volume
    edge = shape.boundary_points(200, stream)
    assert shape.contains(edge).all() and shape.surrogate(edge).abs().max() < 1e-6
    assert (shape.surrogate(shape.interior_points(2000, stream)) > 0).all()


def test_weights_around_two_peaks():
    setup = setup_of("two_peaks")
    center = torch.zeros(20, dtype=torch.float64)
    center[0] = 0.8
    check_weights(
        setup, lambda x: torch.exp(-40 * (x - center).square().sum(1)), (math.pi / 40) ** 10
    )


@pytest.mark.parametrize("direction", [1, -1])
def test_polygon_agrees_with_shapely_at_points_level_with_vertices(direction):
    vertices = [[0, 0], [2, 1], [4, 0], [4, 2], [3, 2], [4, 4], [2, 3], [0, 4], [1, 2]][::direction]
    ticks = torch.arange(-1, 5.1, 0.25, dtype=torch.float64)
    x = torch.cartesian_prod(ticks, ticks)
    expected = shapely.intersects_xy(shapely.Polygon(vertices), *x.numpy().T)
    assert Polygon(vertices).contains(x).tolist() == expected.tolist()


def test_reentrant_corners_are_found():
    (corner,) = setup_of("l_shape").problem.domain.corners
    assert corner.point.tolist() == [0, 0] and corner.angle == pytest.approx(1.5 * math.pi)
    assert len(Polygon(FRAME["vertices"], FRAME["holes"]).corners) == 4


@pytest.mark.parametrize(
    ("overrides", "eigenvalue"),
    [
        (["d=1"], (math.pi / 4) ** 2),
        (["d=2"], (2.404825558 / 2) ** 2),
        (["d=3"], (math.pi / 2) ** 2),
        (["domain=box", "d=5"], 5 * math.pi**2 / 4),
    ],
)
def test_friedrichs_constant_is_sharp_for_balls_and_boxes(overrides, eigenvalue):
    assert setup_of(None, *overrides).problem.domain.friedrichs == pytest.approx(eigenvalue**-0.5)


def test_peaks_are_found_from_the_data():
    peaks = setup_of("two_peaks").survey.peaks
    assert [peak.radius for peak in peaks] == pytest.approx([0.5, 0.55], abs=0.02)
    assert peaks[0].center[:3].tolist() == pytest.approx([-0.5, 0.6, 0], abs=0.02)
    assert peaks[1].center[:3].tolist() == pytest.approx([0.8, 0, 0], abs=0.02)


def test_streams_repeat_and_differ():
    first = Stream(3, "train", 0).uniform(4)
    assert torch.equal(first, Stream(3, "train", 0).uniform(4))
    for other in (Stream(4, "train", 0), Stream(3, "train", 1), Stream(3, "evaluation", 0)):
        assert not torch.equal(first, other.uniform(4))


@pytest.mark.parametrize("order", [-0.5, 0, 0.37, 4, 49, 127])
def test_first_bessel_zero(order):
    zero = first_bessel_zero(order)
    assert (jv(order, np.linspace(max(order, 0.1), zero * (1 - 1e-12), 500)) > 0).all()
    assert jv(order, zero * (1 + 1e-12)) < 0
