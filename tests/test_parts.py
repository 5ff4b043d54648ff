"""Parts of the boundary: where they apply, their δ, their values and their surface points."""

import math
from dataclasses import asdict

import pytest
import torch
from scipy.special import betainc, gamma

from deepobstacle.config.schema import Config
from deepobstacle.method.survey.lift import choose_lift
from deepobstacle.problem.build import build_problem
from deepobstacle.problem.formula import Formula
from deepobstacle.problem.parts.build import surface_points
from deepobstacle.problem.probes import with_gradient
from deepobstacle.problem.streams import Stream
from tests.support import ANNULUS, FRAME, HALF_DISC, SQUARE

PI = math.pi
UNIT = {"shape": "box", "lower": 0, "upper": 1}
BALL = {"shape": "ball", "radius": 1}
SLIT = {"shape": "slit"}
ELL = {"shape": "polygon", "vertices": [[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]]}
POLES = [{"where": "x > 0.5", "value": 1}, {"where": "x < -0.5", "value": 0}, {"flux": 0}]


def implicit(inside):
    return {"shape": "implicit", "inside": inside, "lower": -1, "upper": 1}


def held(where, value="x1"):
    return [{"where": where, "value": value}, {"flux": 0}]


def free(where, value="x1"):
    return [{"where": where, "flux": 0}, {"value": value}]


def problem_of(d, domain, boundary, **more):
    keys = asdict(Config()) | {"d": d, "boundary": boundary, "obstacle": {"formula": -5}}
    return build_problem(keys | {"domain": domain} | more)[0]


def area_of(surface):
    return float(surface.log_weight.exp().sum())


@pytest.mark.parametrize(
    "where",
    [
        *("x == 0", "x < 1e-9", "x < 1e-16", "abs(x) < 1e-6", "x <= 0", "x < 0.001", "left"),
        *("not (x > 0)", "-1e-6 < x < 1e-6", "x == 0 or y > 2"),
        lambda x: x[:, 0] < 1e-9,
        lambda x: torch.isclose(x[:, 0], torch.zeros(()).double()),
        lambda x: torch.from_numpy(x.numpy()[:, 0] == 0),
    ],
)
@pytest.mark.parametrize("d", [2, 4])
def test_all_spellings_of_a_side_give_that_side_alone(d, where):
    problem = problem_of(d, UNIT, held(where))
    assert problem.sides.value_faces.nonzero().tolist() == [[0, 0]]
    assert not problem.sides.mixed_faces.any()
    assert problem.space.friedrichs == pytest.approx(2 / PI)


@pytest.mark.parametrize(
    ("d", "domain", "boundary", "area", "volume", "error"),
    [
        (1, implicit("1 - 4*x^2"), held("x == 0.5"), 1, 1, 1e-3),
        (2, SQUARE, held("y > 0 and x < 0.3"), 5.7, 4, 1e-3),
        (2, UNIT, free("y == 0 and abs(x - 0.37) < 1e-4"), 2e-4, 1, 1e-3),
        (2, ELL, held("abs(x) < 1e-6"), 7, 3, 1e-3),
        (2, FRAME, free("0.5 < x < 3 and 0.5 < y < 2.5"), 4, 11, 1e-3),
        (2, BALL, free("0 < atan2(y, x) < pi/2"), PI / 2, PI, 1e-3),
        (2, SLIT, held("r > 0.999"), 2, PI, 1e-3),
        (2, SLIT, free("r < 1 and x < 0"), 1, PI, 1e-3),
        (2, HALF_DISC, held("r > 0.999"), 2, PI / 2, 0.05),
        (2, implicit("0.05 < r < 1"), held("r == 1"), PI / 10, PI * 0.9975, 0.05),
        (2, ANNULUS, free("0 < atan2(y, x) < pi/2"), 0.75 * PI, 0.75 * PI, 0.05),
        (3, SQUARE, free("z == -1 and hypot(x, y) < 0.1"), PI / 100, 8, 0.07),
        (3, BALL, held(lambda x: (x[:, 2] > 0) & ~(x[:, 0] > 0)), 3 * PI, 4 * PI / 3, 0.05),
        (20, UNIT, held("x1 == 0 or x7 > 0.999"), 38, 1, 1e-2),
    ],
    ids=range(14),
)
def test_the_surface_and_the_surrogate(d, domain, boundary, area, volume, error):
    problem, stream = problem_of(d, domain, boundary), Stream(0, "test")
    space, sides = problem.space, problem.sides
    fluxes, values = (sides.draw(2048, stream, values=kind, fresh=True) for kind in (False, True))
    assert area_of(fluxes) == pytest.approx(area, rel=error)
    outflow = sum(s.log_weight.exp() @ (s.x * s.normal).sum(1) for s in (fluxes, values))
    assert outflow == pytest.approx(d * volume, rel=3 * error)
    assert space.inside(fluxes.x).all() and space.inside(values.x).all()
    assert space.surrogate(values.x).max() < 1e-5 and space.surrogate(fluxes.x).median() > 1e-4
    assert space.surrogate(space.boundary_points(256, stream)).max() < 1e-9
    delta, slope = with_gradient(space.surrogate, space.interior_points(512, stream))
    assert delta.min() > 0 and delta.max() < 1.2 and slope.isfinite().all()
    assert {sides.parts[k].kind for k in sides.kinds(fluxes.x)} == {"flux"}


def test_a_cap_that_no_random_point_meets_is_found_and_measured():
    sides = problem_of(12, BALL, free("x1 > 0.95")).sides
    exact = PI**6 / gamma(6) * betainc(5.5, 0.5, 1 - 0.95**2)
    assert area_of(sides.draw(1024, Stream(0, "cap"), fresh=True)) == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize(
    ("d", "flux", "total", "error"),
    [
        (2, "where(abs(x - 0.3) < 1e-5, 1, 0)", 2e-5, 1e-2),
        (2, "exp(-1e8*(x - 0.3)^2)", PI**0.5 * 1e-4, 1e-2),
        (3, "hypot(x - 0.3, z - 0.6) < 1e-3", PI * 1e-6, 0.15),
    ],
)
def test_a_narrow_flux_has_points_of_its_own(d, flux, total, error):
    sides = problem_of(d, UNIT, {"bottom": {"flux": flux}, "rest": 0}).sides
    x, normal, log_weight = sides.draw(2048, Stream(0, "narrow"), fresh=True)
    assert log_weight.exp() @ sides.conditions(x, normal).flux == pytest.approx(total, rel=error)


def test_a_whole_boundary_is_measured():
    frame = problem_of(2, FRAME, 0).space
    assert area_of(surface_points(frame, 1024, Stream(0, "whole"))) == pytest.approx(18, rel=1e-2)


@pytest.mark.parametrize(
    ("domain", "where", "point", "power"),
    [
        (SQUARE, "y == -1 and x < 0", [0, -1], 1 / 2),
        (BALL, "y < 0", [1, 0], 1 / 2),
        (ELL, "x == 0", [0, 0], 1 / 3),
        (SLIT, "r < 1 and x < 0", [0, 0], 1 / 4),
    ],
)
def test_the_surrogate_has_the_root_of_a_junction(domain, where, point, power):
    space, point = problem_of(2, domain, free(where)).space, torch.tensor(point).double()
    near, far = (space.surrogate(point.lerp(space.anchor, t)[None]) for t in (1e-13, 1e-12))
    assert float((far / near).log10()) == pytest.approx(power, abs=0.01)
    assert min(junction.power for junction in space.junctions) == pytest.approx(power)


@pytest.mark.parametrize(
    ("d", "domain", "boundary", "steepest"),
    [
        (2, UNIT, {"left": 0, "right": 1, "rest": {"flux": 0}}, 1.001),
        (2, UNIT, {"left": 0, "right": "y", "bottom": 0, "top": "x^2"}, 2.5),
        (2, BALL, POLES, 20),
        (3, BALL, POLES, 20),
    ],
)
def test_the_lift_takes_each_parts_values_and_is_tame(d, domain, boundary, steepest):
    problem, stream = problem_of(d, domain, boundary), Stream(0, "lift")
    x, edge = (
        problem.space.interior_points(2048, stream),
        problem.space.boundary_points(256, stream),
    )
    lift = choose_lift(problem, x, stream).function(problem.boundary, problem.space)
    exact = edge[:, 0] ** 2 * edge[:, 1] if "top" in boundary else (edge[:, 0] > 0.2).double()
    torch.testing.assert_close(lift(edge), exact)
    assert with_gradient(lift, x)[1].norm(dim=1).max() < steepest


def test_values_alone_need_no_sides():
    problem = problem_of(2, UNIT, {"left": "x + y", "rest": "x+y"})
    assert problem.sides is None and isinstance(problem.boundary, Formula)
    assert problem.whole is problem.space


def test_fluxes_alone_pin_nothing():
    problem = problem_of(3, BALL, {"flux": "x", "transfer": 2, "obstacle": -1})
    x, normal, _ = problem.sides.draw(16, Stream(0, "alone"))
    assert not problem.space.pinned and (problem.space.surrogate(x) == 1).all()
    expected = torch.stack([x[:, 0], 2 + 0 * x[:, 0], -1 + 0 * x[:, 0]])
    torch.testing.assert_close(torch.stack(problem.sides.conditions(x, normal)), expected)
