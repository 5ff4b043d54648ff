"""A stretched diffusion against the same problem written in the coordinates that undo it."""

import json
import math

import numpy as np
import pytest
import torch
from scipy.sparse import diags, identity, kron
from scipy.sparse.linalg import eigsh

import deepobstacle
from deepobstacle.errors import InputError
from deepobstacle.method.features.sums import largest_sums, without_norms
from deepobstacle.problem.domains import Ball, Box, Implicit, Polygon, Slit
from deepobstacle.problem.domains.images import image_of
from deepobstacle.problem.domains.mapped import Mapped, MappedBall
from deepobstacle.problem.formula import Scope
from deepobstacle.problem.linear import LinearMap
from deepobstacle.problem.probes import values_of, with_gradient
from deepobstacle.problem.streams import Stream
from tests.support import FRAME, SQUARE, TINY, assert_true_derivatives, setup_of, shake

FULL = [[5, 4], [4, 5]]
SHEAR = torch.tensor([[2.0, 0.0], [3.0, 1.5]], dtype=torch.float64)
ONES = torch.ones(2, dtype=torch.float64)
DOMAINS = {
    "ball": lambda: Ball(ONES / 3, 2.0),
    "box": lambda: Box(-ONES, ONES * torch.tensor([1, 3])),
    "slit": Slit,
    "polygon": lambda: Polygon(FRAME["vertices"], FRAME["holes"]),
    "half disc": lambda: Implicit(
        Scope(2).level("", "1 - r^2"), -ONES * torch.tensor([1, 0]), ONES
    ),
    "written wave": lambda: Implicit(lambda x: x[:, 0].cos() - x[:, 1] ** 2, -2 * ONES, 2 * ONES),
}


@pytest.mark.parametrize("matrix", [SHEAR, SHEAR.diag().diag()], ids=["shear", "stretch"])
@pytest.mark.parametrize("name", DOMAINS)
def test_an_image_has_the_same_points(name, matrix):
    domain, linear, stream = DOMAINS[name](), LinearMap(matrix), Stream(0, "test")
    image = image_of(domain, linear)
    x = 8 * stream.uniform(4096, 2) - 4
    assert torch.equal(image.inside(linear.working(x)), domain.inside(x))
    y, edge = image.propose(8192, stream), linear.working(domain.boundary_points(64, stream))
    y = y[image.inside(y)]
    volume = float((-image.log_proposal(y)).exp().sum()) / 8192
    assert volume == pytest.approx(math.exp(domain.log_volume) / 3, rel=0.08)
    assert ((image.lower <= y) & (y <= image.upper)).all() and image.contains(edge).all()
    assert (
        values_of(image.surrogate, edge).abs().max() < 1e-6 < values_of(image.surrogate, y).mean()
    )
    near = y[image.distance(y) < 0.01]
    steepness = with_gradient(image.distance, near)[1].norm(dim=1)
    assert float(steepness.median()) == pytest.approx(1, abs=0.05)
    assert bool(image.corners) == bool(domain.corners)


@pytest.mark.parametrize("name", ["ball", "box"])
def test_the_friedrichs_constant_is_valid_and_close(name):
    image, n = image_of(DOMAINS[name](), LinearMap(SHEAR)), 100
    axes = [
        np.linspace(*ends, n) for ends in zip(image.lower.numpy(), image.upper.numpy(), strict=True)
    ]
    bends = [diags([-1.0, 2, -1], [-1, 0, 1], (n, n)) / (a[1] - a[0]) ** 2 for a in axes]
    inside = image.inside(torch.cartesian_prod(*map(torch.from_numpy, axes))).numpy()
    matrix = (kron(bends[0], identity(n)) + kron(identity(n), bends[1])).tocsr()[inside][:, inside]
    # The staircase is a little larger than the domain.
    true = eigsh(matrix.tocsc(), 1, sigma=0)[0][0] ** -0.5
    assert 0.98 * true < image.friedrichs < 1.2 * true


@pytest.mark.parametrize(
    "text", ["exp(-r^2) + dot(linspace(1, 2, d), X)^2", "norm(X - 0.3) - sum((2*X - 1)^2)*x2"]
)
def test_a_formula_keeps_its_values_and_its_sums(text):
    stream = Stream(0, "test")
    turn = torch.linalg.qr(stream.normal(6, 6)).Q
    linear, formula = LinearMap(turn * torch.arange(1, 7)), Scope(6).formula("", text)
    mapped, y = linear.function(formula), stream.normal(20, 6)
    torch.testing.assert_close(mapped(y), formula(y @ linear.matrix.T))
    sums = [largest_sums(without_norms(f.expression)) for f in (formula, mapped)]
    assert len(sums[0]) == len(sums[1])


def test_a_peak_in_a_stretched_ball_is_the_peak_in_the_ball():
    """In an ellipsoid whose axes are the roots of A, at d = 10."""
    sizes = "10^linspace(0, 4, d)"
    plain = {"d": 10, "domain": {"shape": "ball", "radius": 1}, "obstacle": "0.1 - r^2"}
    inside = {"shape": "implicit", "inside": "1 - sum((X/s)^2)", "lower": "-s", "upper": "s"}
    stretched = {"define": {"s": sizes}, "domain": inside, "diffusion": "3*s^2"}
    ours = setup_of(plain | stretched | {"obstacle": "0.1 - sum((X/s)^2)"}, *TINY)
    theirs = setup_of(plain, *TINY)
    assert not ours.problem.extras and ours.answer.change.divisor == pytest.approx(3)
    assert ours.problem.domain.friedrichs == pytest.approx(theirs.problem.domain.friedrichs, 0.01)
    ((peak,), (other,)) = ours.survey.peaks, theirs.survey.peaks
    assert (peak.radius, peak.height) == pytest.approx((other.radius, other.height), rel=0.02)


def test_a_rotated_problem_in_the_users_units(cli):
    """With q = x·A⁻¹x, this is the plain problem of a paraboloid that leaves a floor."""
    problem = {
        "d": 2,
        "domain": SQUARE,
        "define": {"q": "(5*x^2 - 8*x*y + 5*y^2)/9"},
        "diffusion": FULL,
        "obstacle": 0,
        "force": -4,
        "boundary": "q - 0.04 - 0.04*log(q/0.04)",
        "exact": "where(q > 0.04, q - 0.04 - 0.04*log(q/0.04), 0)",
    }
    solution = deepobstacle.solve(problem, *TINY, "architecture.grid_nodes=16384", directory="run")
    report = json.loads(cli("eval", "run", "--json")[1])
    assert report["relative_l2_error"] < 1e-3 and report["verdict"] == "reliable"
    exact = Scope(2, problem["define"]).formula("", problem["exact"])
    x = 2 * Stream(0, "test").uniform(4096, 2) - 1
    value, slope = with_gradient(exact, x)
    torch.testing.assert_close(solution(x), value, atol=1e-3, rtol=0)
    assert (solution.gradient(x) - slope).norm() < 0.01 * slope.norm()
    assert solution.multiplier([[0.0, 0.0]]) == pytest.approx(4)
    assert np.isnan(solution([[1.01, 0.0]])) and np.isfinite(solution([[1.0, -1.0]]))


@pytest.mark.parametrize(
    ("diffusion", "kind"),
    [
        ([1, 1e8], Box),
        (["1 + x^2", "100*exp(y)"], Box),
        ([["5 + x", 4], [4, "5 + y^2"]], Mapped),
        (lambda x: (2 + x[:, :1, None]) * torch.tensor(FULL), Mapped),
    ],
    ids=range(4),
)
def test_the_working_operator_does_the_same(diffusion, kind):
    lower_order = {"velocity": ["y", "1 + t"], "reaction": "2 + x", "duration": 3, "initial": 0}
    data = {"obstacle": -1, "force": "x*t", "exact": "sin(x + 2*y*t)"}
    setup = setup_of({"d": 2, "domain": SQUARE, "diffusion": diffusion} | lower_order | data, *TINY)
    stated, working, change = setup.stated, setup.problem, setup.answer.change
    x = stated.domain.interior_points(50, Stream(0, "test"))
    y = change.working(x)
    ours = working.operator.applied(setup.answer.exact, y) - working.force(y)
    theirs = stated.operator.applied(setup.view.exact, x) - stated.force(x)
    torch.testing.assert_close(ours * change.divisor, theirs)
    assert type(working.space) is kind
    assert torch.linalg.svdvals(change.matrix)[-1] == pytest.approx(1)


@pytest.mark.parametrize("diffusion", ["2 + x", ["2 + x", "3 + y"], [2, 2]])
def test_little_anisotropy_maps_nothing(diffusion):
    problem = {"d": 2, "domain": SQUARE, "obstacle": -1, "force": 1, "diffusion": diffusion}
    assert setup_of(problem, *TINY).answer.change.matrix is None


def test_a_ball_becomes_an_ellipse_along_the_axes():
    problem = {"d": 2, "domain": {"shape": "disc", "radius": 3}, "obstacle": "1 - r^2"}
    domain = setup_of(problem | {"diffusion": FULL}, *TINY).problem.domain
    assert type(domain) is MappedBall and domain.half_widths.tolist() == pytest.approx([3, 1])


@pytest.mark.parametrize("diffusion", [FULL, [7, 3]])
def test_data_that_tests_for_a_side_still_finds_it(diffusion):
    box = {"shape": "box", "lower": [0.1, 0], "upper": [0.7, 1]}
    data = {"obstacle": -1, "boundary": "where(x == 0.7, y*(1 - y), 0)", "diffusion": diffusion}
    setup = setup_of({"d": 2, "domain": box} | data, *TINY)
    x = torch.tensor([[0.7 - 1e-9, y / 8] for y in range(1, 8)], dtype=torch.float64)
    torch.testing.assert_close(setup.at(x)["u"], x[:, 1] * (1 - x[:, 1]), atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("obstacle", "message"),
    [
        ("1 - 9*((x - 1)^2 + (y - 0.5)^2)", r"above the boundary data by 1 at \(1, 0\.(5|49)"),
        ("where(x == 0.7 and abs(y) < 0.5, 1, -1)", r"a line or a point, at \(0\.7, "),
    ],
)
def test_messages_show_the_users_coordinates(obstacle, message):
    with pytest.raises(InputError, match=message):
        setup_of({"d": 2, "domain": SQUARE, "diffusion": FULL, "obstacle": obstacle}, *TINY)


@pytest.mark.parametrize("inside", [None, "sum(X) < 1"])
def test_profiles_of_slanted_faces_have_true_derivatives(inside):
    domain = {"shape": "implicit" if inside else "box", "inside": inside, "lower": 0, "upper": 1}
    diffusion = (np.diag([1, 2, 3, 9]) + 0.8).tolist()
    data = {"diffusion": diffusion, "obstacle": -0.01, "force": -9}
    setup = setup_of({"d": 4, "domain": domain} | data, *TINY)
    ansatz = shake(setup.answer.ansatz)
    assert hasattr(ansatz, "level" if inside else "profiles")
    assert_true_derivatives(ansatz, setup.problem.domain.interior_points(20, Stream(0, "test")))


@pytest.mark.parametrize(
    ("domain", "diffusion", "values", "normal", "length"),
    [
        (SQUARE, [[100, 0], [0, 3]], "x < 1", ("1", "0"), 2),
        (SQUARE, FULL, "y < 1", ("0", "1"), 2),
        ({"shape": "disc", "radius": 1}, FULL, "x < 0", ("x", "y"), math.pi),
    ],
    ids=["stretched box", "sheared box", "disc"],
)
def test_a_solution_meets_the_working_flux_condition(domain, diffusion, values, normal, length):
    (a, b), (_, c) = diffusion
    flux = f"{normal[0]}*({a}*y + {b}*x) + {normal[1]}*({b}*y + {c}*x) + 2*x*y"
    parts = [{"where": values, "value": "x*y"}, {"flux": flux, "transfer": 2}]
    data = {"diffusion": diffusion, "obstacle": -9, "boundary": parts, "exact": "x*y"}
    setup = setup_of({"d": 2, "domain": domain} | data, *TINY)
    sides, change = setup.problem.sides, setup.answer.change
    x, normal, log_weight = sides.draw(512, Stream(0, "test"))
    u, gradient = with_gradient(setup.answer.exact, x)
    flux, transfer, _ = sides.conditions(x, normal)
    torch.testing.assert_close((gradient * normal).sum(1) + transfer * u, flux, atol=1e-4, rtol=0)
    assert float(log_weight.exp() @ change.areas(normal)) == pytest.approx(length, rel=1e-3)
