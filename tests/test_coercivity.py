"""The constants of the bound, against eigenvalues from other sources. None may be too large."""

import math

import numpy as np
import pytest
import torch
from scipy.linalg import eigh
from scipy.optimize import brentq

from deepobstacle.errors import InputError
from deepobstacle.method.survey.coercivity import find_coercivity
from deepobstacle.problem.build import build_problem
from tests.support import SQUARE, setup_of

BALL = {"shape": "ball", "radius": 1}


def coercivity_of(d, domain, **keys):
    """Of the problem as it is stated."""
    domain = dict.fromkeys(("radius", "center", "lower", "upper", "holes", "inside")) | domain
    usual = {"define": {}, "upper_obstacle": None, "force": 0, "boundary": 0, "exact": None}
    keys = usual | {"d": d, "domain": domain, "obstacle": {"formula": -9, "r0": None}} | keys
    return find_coercivity(build_problem(keys)[0])


def on_a_line(start, end, transfers, power=0, reaction=0.0, n=400):
    """The least eigenvalues inside and on the ends with a flux, by linear elements with the
    weight r^power. A transfer of None is a value."""
    r, h = np.linspace(start, end, n + 1), (end - start) / n
    weights, steps = ((r[1:] + r[:-1]) / 2) ** power, np.diff(np.eye(n + 1), axis=0)
    mass = np.diag(abs(steps).T @ weights * h / 2)
    form, rim = steps.T @ (steps * weights[:, None]) / h + reaction * mass, np.zeros_like(mass)
    for i, transfer in zip((0, n), transfers, strict=True):
        form[i, i] += r[i] ** power * (1e9 if transfer is None else transfer)
        rim[i, i] = r[i] ** power * (transfer is not None)
    return tuple(1 / eigh(m, form, eigvals_only=True)[-1] for m in (mass, rim))


@pytest.mark.parametrize(
    ("transfers", "reaction"), [((None, 0), 0), ((2, -0.3), 0), ((0, 0), 9), ((-1, 5), 4)]
)
def test_a_box_with_whole_faces_is_exact(transfers, reaction):
    """Its other faces have values, which adds their eigenvalue to the reaction."""
    ends = [0 if t is None else {"flux": 0, "transfer": t} for t in transfers]
    boundary = {"left": ends[0], "right": ends[1], "rest": 0}
    domain = {"shape": "box", "lower": 0, "upper": [2, 9, 12]}
    found = coercivity_of(3, domain, boundary=boundary, reaction=reaction)
    others = math.pi**2 * (9**-2 + 12**-2)
    assert not found.estimated
    expected = on_a_line(0, 2, transfers, reaction=reaction + others)
    assert (found.inner, found.side) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("d", "transfer", "reaction"), [(3, 2, 0), (10, 0, 30), (4, -0.2, 3)])
def test_a_ball_without_values_is_exact(d, transfer, reaction):
    found = coercivity_of(d, BALL, boundary=[{"flux": 0, "transfer": transfer}], reaction=reaction)
    expected = on_a_line(0.02, 1, (0, transfer), d - 1, reaction)
    assert not found.estimated
    assert (found.inner, found.side) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("d", "inner", "share"), [(2, 0.05, 0.6), (3, 0.3, 0.4), (5, 0.6, 0.2)])
def test_an_estimate_is_below_the_truth_and_not_far(d, inner, share):
    shell = {"shape": "implicit", "inside": f"{inner} < r < 1", "lower": -1, "upper": 1}
    found = coercivity_of(d, shell, boundary=[{"where": "r < 0.8", "value": 0}, {"flux": 0}])
    assert found.estimated
    truths = on_a_line(inner, 1, (None, 0), d - 1)
    for ours, truth in zip((found.inner, found.side), truths, strict=True):
        assert share * truth < ours < truth


def _chambers(neck):
    """Two unit squares, joined by a channel of length 1."""
    lower = [[0, -0.5], [1, -0.5], [1, -neck / 2], [2, -neck / 2], [2, -0.5], [3, -0.5]]
    return {"shape": "polygon", "vertices": lower + [[x, -y] for x, y in lower[::-1]]}


def _hairpin(gap):
    """A channel that runs back beside itself, behind a wall that thin."""
    vertices = [[0, 0], [4, 0], [4, 1], [0, 1], [0, 0.5 + gap], [3.5, 0.5], [0, 0.5 - gap]]
    return {"shape": "polygon", "vertices": vertices}


@pytest.mark.parametrize(
    ("domain", "keys", "rayleigh", "share"),
    [
        (_chambers(0.05), {}, 0.05, 0.4),
        (_chambers(0.002), {}, 0.002, 0),
        (_hairpin(1e-5), {}, (math.pi / 14) ** 2, 0.5),
        (_chambers(0.5), {"diffusion": "where(abs(x + y/3 - 1.5) < 1e-3, 1e-5, 1)"}, 2.7e-3, 0.02),
    ],
    ids=["neck", "neck within a cell", "wall", "insulating sheet"],
)
def test_the_lattice_is_not_fooled(domain, keys, rayleigh, share):
    """`rayleigh` is the quotient of a simple trial function, and near the eigenvalue."""
    boundary = [{"where": "x < 1e-9 and y < 0.4999", "value": 0}, {"flux": 0}]
    found = coercivity_of(2, domain, boundary=boundary, **keys)
    if found.doubt is not None:
        assert not share
    else:
        assert share * rayleigh < found.inner < rayleigh


def test_a_well_of_the_reaction_is_absorbed_by_an_estimate():
    """The least c is far below what Friedrichs's constant could make up for."""
    rod = {"shape": "box", "lower": -1, "upper": 1}
    found = coercivity_of(1, rod, reaction="-20*(abs(x) < 0.025)")
    k = brentq(lambda k: 2 * k / math.tan(k) - 1, 0.1, 1.5)  # for a point of the same weight
    assert found.estimated and 0.5 * k**2 < found.inner < k**2


@pytest.mark.parametrize("d", [2, 12])
def test_the_least_coefficients_are_found_in_needles(d):
    needle = "sum((X - 0.2/sqrt(d))^2) < 1e-6"
    found = coercivity_of(
        d, BALL, diffusion=f"where({needle}, 0.5, 1 + r^2)", reaction=f"-({needle})"
    )
    assert (found.diffusion, found.reaction) == pytest.approx((0.5, -1), rel=0.03)


@pytest.mark.parametrize("velocity", ["2*X", lambda x: 2 * torch.from_numpy(x.detach().numpy())])
def test_a_spreading_flow_is_a_negative_reaction(velocity):
    found = coercivity_of(2, SQUARE, velocity=velocity)
    assert found.inner == pytest.approx(math.pi**2 / 2 - 2, rel=1e-6)
    assert found.kept == pytest.approx(1 - 4 / math.pi**2, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reaction": -5}, "reaction is negative"),
        ({"velocity": "6*X"}, "½ div velocity is negative"),
        ({"velocity": ["(x > 0.3)", 0]}, "the velocity jumps"),
        ({"velocity": lambda x: (x > 0.3).double()}, "the velocity jumps"),
        ({"velocity": "X/r^2/10"}, "without bound"),
        ({"diffusion": "sqrt(1 + x)"}, "degenerates"),
        ({"reaction": -30, "duration": 1}, "reaction is negative"),
        ({"velocity": [9, 0], "boundary": {"right": 0, "rest": {"flux": 0}}}, "velocity·normal"),
        ({"velocity": ["(y > 0.3)", "(y < 0)"]}, None),
    ],
)
def test_what_voids_the_bound(keys, words):
    found = coercivity_of(2, SQUARE, **keys)
    assert found.doubt is None if words is None else words in found.doubt
    assert found.inner > 0 and found.side > 0


def test_fluxes_alone_need_a_load_that_presses():
    sealed = {"d": 2, "domain": SQUARE, "boundary": {"top": {"flux": 3}, "rest": {"flux": 0}}}
    with pytest.raises(InputError, match="lifts u off the obstacle"):
        setup_of(sealed | {"obstacle": 0, "force": -1})
    with pytest.raises(InputError, match="off the upper_obstacle"):
        setup_of(sealed | {"upper_obstacle": 0, "force": -2})
    found = setup_of(sealed | {"obstacle": 0, "force": -2}).survey.coercivity
    assert found.floating and 0.45 < found.load <= 0.5
    assert found.inner == pytest.approx(math.pi**2 / 4)
    assert "unique" in setup_of(sealed | {"obstacle": 0, "force": -1.5}).survey.coercivity.doubt
