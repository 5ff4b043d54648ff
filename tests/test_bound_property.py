"""The bound is never below the error, on random problems whose solutions are known."""

from dataclasses import replace

import pytest
import torch

from benchmarks.manufactured import manufacture, measure, ratios_of
from benchmarks.operators import manufacture_general
from benchmarks.regions import REGIONS
from deepobstacle.analysis.assess import assess
from deepobstacle.method.ansatz.batch import Fields
from deepobstacle.problem.build import build_problem
from deepobstacle.problem.coefficient import times
from deepobstacle.problem.operator import divergence_of
from deepobstacle.problem.probes import laplacian_of, values_of, with_gradient
from deepobstacle.problem.streams import Stream
from tests.support import setup_of, trainer_of

ROUNDING = 1e-9


def kinks(function, starts, ends):
    """On each segment, where the slope along it changes the fastest, and its jump there."""
    along = (ends - starts)[:, None]
    cuts = torch.linspace(0, 1, 65, dtype=torch.float64)[:, None]
    rows = torch.arange(len(starts))
    for _ in range(5):
        points = starts[:, None] + cuts * (ends - starts)[:, None]
        slopes = (with_gradient(function, points.flatten(0, 1))[1].view_as(points) * along).sum(2)
        piece = slopes.diff().abs().argmax(1)
        starts, ends = points[rows, piece], points[rows, piece + 1]
    return starts, slopes.diff()[rows, piece]


@pytest.mark.parametrize("seed", range(3 * len(REGIONS)))
def test_the_exact_solution_solves_its_problem(seed):
    keys = manufacture(seed).problem
    lower = {"formula": keys.get("obstacle"), "r0": None}
    problem, exact = build_problem({"upper_obstacle": None, **keys, "obstacle": lower})
    domain, stream = problem.domain, Stream(seed, "test")
    x, edge = domain.interior_points(512, stream), domain.boundary_points(128, stream)
    size = values_of(exact, x).abs().max()

    def gap(sign, points):
        if sign not in problem.obstacles:
            return torch.full_like(points[:, 0], torch.inf)
        return sign * (values_of(exact, points) - values_of(problem.obstacles[sign], points)) / size

    # A root singularity turns the rounding of a boundary point into 1e-8.
    assert (values_of(exact, edge) - values_of(problem.boundary, edge)).abs().max() < 1e-6 * size
    force = values_of(problem.force, x)
    multiplier = -(laplacian_of(exact, x) + force) / (force.abs() + size / domain.length**2)
    # The multiplier's singular part: the slope may fall only on the lower obstacle.
    ends = x[:32].lerp(x[32:64], 0.5)
    at, jump = kinks(exact, x[:32], ends)
    within = domain.inside(at) & (domain.distance(at) > 1e-4 * domain.length)
    jump = torch.where(within, jump / size, 0)
    for sign in (1, -1):
        assert gap(sign, x).min() > -ROUNDING
        assert (gap(sign, x)[sign * multiplier > 1e-7] < ROUNDING).all()
        assert (gap(sign, at)[sign * jump < -1e-3] < 1e-6).all()


@pytest.mark.parametrize("seed", range(1, 71, 5))  # every region, and every design twice
def test_the_bound_is_not_below_the_error(seed):
    outcome = measure(manufacture(seed))
    assert outcome.reason is None
    assert not outcome.violated, (outcome.case.name, outcome.ratios)


@pytest.mark.parametrize("seed", [0, 49], ids=["ball", "box"])
def test_a_long_wave_leaves_the_bound_so_little_room_that_a_wrong_constant_would_show(seed):
    case = manufacture(seed)
    assert case.name.startswith("swell")
    settings = tuple(word for word in case.settings if "grid_nodes" not in word)
    outcome = measure(replace(case, stage=0, settings=(*settings, "architecture.grid_nodes=0")))
    assert outcome.reason is None
    assert 1 <= outcome.ratios["h1"] < 1.2 and 1 <= outcome.ratios["l2"] < 1.2


@pytest.mark.parametrize("seed", [48, 64, 148], ids=["rounding", "root at a tip", "from above"])
def test_well_posed_problems_are_not_refused(seed):
    case = manufacture(seed)
    assert setup_of(case.problem).survey.unit > 0


def with_exact_flux(answer, lift):
    """u is the solution plus that many times U·δ, and φ is the solution's."""
    ansatz, operator, d = answer.ansatz, answer.problem.operator, answer.problem.space.d

    def u(x):
        return answer.exact(x) + lift * ansatz.unit * ansatz.problem.domain.surrogate(x)

    def fields(batch, flux=True):
        x, unit, length = batch.x.T, ansatz.unit * batch.scale, ansatz.length
        (value, gradient), y = with_gradient(u, x), x.detach().requires_grad_()
        field = with_gradient(answer.exact, y)[1][:, :d]
        field = field if operator.diffusion is None else times(operator.diffusion(y), field)
        divergence = divergence_of(field, y) * length**2 / unit
        gradient, field = (v.detach().T * length / unit for v in (gradient, field))
        rate = gradient[d] if operator.capacity else None
        return Fields(value / unit, gradient[:d], field, divergence, rate=rate)

    answer = replace(answer)
    answer.fields = fields
    return answer


@pytest.mark.parametrize("seed", [6, 20], ids=["mapped, with a thin obstacle", "in time"])
def test_operators_parts_and_time(seed):
    """The bound vanishes at the solution, and is not below the error beside it, nor with weights
    that are untrained or briefly trained."""
    case = manufacture_general(seed)
    setup = setup_of(case.problem, "architecture.width=8", "train.steps=32", "train.points=64")
    answers = [with_exact_flux(setup.answer, lift) for lift in (0, 0.01)]
    solved, beside, untrained = (assess(a, 1024, 0.99, 0) for a in (*answers, setup.answer))
    assert solved["relative_h1_error_bound"] < 1e-3
    trainer = trainer_of(setup)
    while trainer.step < 32:
        trainer.advance()
    setup.take_weights(trainer.ansatz.state_dict())
    for report in (beside, untrained, assess(setup.answer, 1024, 0.99, 0)):
        assert report["bound_reason"] is None and min(ratios_of(report).values()) >= 1
