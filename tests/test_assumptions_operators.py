"""What escapes the points, or breaks a constraint, with operators, flux parts and time."""

from dataclasses import replace

import pytest

from deepobstacle.analysis.assess import assess
from deepobstacle.analysis.assumptions import why_void
from tests.support import setup_of, shake

SQUARE = {"d": 2, "domain": {"shape": "box", "lower": 0, "upper": 1}, "obstacle": -1, "force": 1}
ROD = SQUARE | {"d": 1, "duration": 1}
PULSE = "1e6*(abs(t - 0.4) < 5e-7)"


def answer_of(problem):
    answer = setup_of(problem, "architecture.width=8").answer
    shake(answer.ansatz, 0.05)
    return answer


def _bottom(**part):
    return SQUARE | {"boundary": {"left": 0, "bottom": {"flux": 0} | part, "rest": {"flux": 0}}}


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (_bottom(flux="1e5*(abs(x - 0.6) < 5e-6)"), None),  # it has points of its own
        (
            _bottom(flux="1e5*(abs(x - 0.6 - 0.1*t) < 5e-6)") | {"duration": 1},
            "bottom.flux changes in a region at (0.6",
        ),
        (_bottom(flux="100*((x - 0.6)^2 + y^2 < 0.02^2)"), None),
        (_bottom(obstacle="2 - 1e5*abs(x - 0.6)"), "bottom.obstacle through a layer"),
        (SQUARE | {"diffusion": "where(abs(x - 0.3) < 1e-6, 1e-6, 1)"}, "diffusion changes in"),
        (SQUARE | {"reaction": "1e8*(abs(x - 0.3) < 1e-6)"}, "reaction changes in"),
        (ROD | {"d": 4, "obstacle": "2*(t > 0.5)*prod(sin(pi*X)) - 0.5"}, "not in H¹"),
    ],
    ids=["needle", "moving needle", "patch of flux", "blade", "sheet", "sink", "step in time"],
)
def test_what_the_points_would_miss_voids_the_bound(problem, words):
    reason = why_void(answer_of(problem))
    assert reason is None if words is None else words in reason


@pytest.mark.parametrize(
    "keys", [{"force": PULSE}, {"boundary": {"left": 0, "right": {"flux": PULSE}}}]
)
def test_a_short_pulse_is_met(keys):
    """Its norm is 1000, and its price above 1/4."""
    assert assess(answer_of(ROD | keys), 2048, 0.99, 0)["h1_error_bound"] > 250


@pytest.mark.parametrize(
    ("problem", "field", "fault", "words"),
    [
        (ROD, "u", lambda x: x[0] * (1 - x[0]), "misses the initial values"),
        (ROD, "u", lambda x: x[0] * (1 - x[0]) * (x[1] > 0.3), "u jumps at"),
        (_bottom(obstacle=0), "u", lambda x: -9 * x[0], "below the obstacle of a boundary part"),
        (SQUARE | {"diffusion": "1 + (x > 0.5)"}, "flux", lambda x: x[0] > 0.5, "not in H(div)"),
    ],
    ids=["initial", "jump", "part's obstacle", "flux"],
)
def test_a_faulty_ansatz_would_be_caught(problem, field, fault, words):
    answer = answer_of(problem)
    sound = answer.fields

    def fields(batch, flux=True):
        own = sound(batch, flux)
        value = getattr(own, field)
        return own if value is None else replace(own, **{field: value + fault(batch.x)})

    answer.fields = fields
    assert words in why_void(answer)
