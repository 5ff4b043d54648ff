"""The energy, the force and the extent of the contact, against their closed forms."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import deepobstacle
from deepobstacle.analysis.totals import totals_of
from tests.support import TINY, setup_of
from tests.test_bound import answer_with

STRING = {"d": 1, "domain": {"shape": "box", "lower": -3, "upper": 3}}
SAG = "max(abs(x) - 1, 0)^2"  # under the load 2, on a floor from −1 to 1


def assert_totals(answer, tolerance, **expected):
    report = totals_of(answer, 8192, 0)
    for key, value in expected.items():
        assert report[key] == pytest.approx(value, rel=tolerance), key
        assert abs(report[key] - value) <= 5 * report[f"{key}_stderr"] + 1e-3 * abs(value), key


@pytest.mark.parametrize(("key", "sign"), [("obstacle", 1), ("upper_obstacle", -1)])
def test_a_string_on_a_floor_or_under_a_ceiling(key, sign):
    u = f"{sign}*{SAG}"
    answer = answer_with(STRING | {key: 0, "force": -2 * sign, "boundary": 4 * sign}, u, u)
    assert_totals(answer, 0.01, energy=64 / 3, contact_force=4 * sign, contact_volume=2)


def test_the_forces_of_two_obstacles_are_signed():
    """The floor bears 4 from −1 to 1, and the ceiling 2 from −2 to −1."""
    u = "max(x - 1, 0)^2 - min(x + 2, 0)^2"
    problem = STRING | {"obstacle": "-9*min(x + 1, 0)^2", "upper_obstacle": "9*max(x + 1, 0)^2"}
    problem |= {"force": "where(x > -1, -2, 2)", "boundary": "where(x > 0, 4, -1)"}
    report = totals_of(answer_with(problem, u, u), 8192, 0)
    assert report["contact_force"] == pytest.approx(4 - 2, rel=0.02)


def test_a_ridge_that_no_point_meets_bears_its_force():
    problem = {"d": 2, "domain": {"shape": "box", "lower": -1, "upper": 1}}
    problem |= {"obstacle": "1 - 4*abs(x)", "boundary": "1 - abs(x)"}
    answer = setup_of(problem, "architecture.grid_nodes=16000", "evaluation.points=1024")
    report = answer.conclude(1, 0) | totals_of(answer.answer, 16384, 0)
    assert report["contact_force"] == pytest.approx(4, rel=0.04)
    assert report["energy"] == pytest.approx(2, rel=0.01) and report["contact_volume"] < 0.1


def test_a_small_contact_in_high_d():
    """A paraboloid, and the fundamental solution that leaves it at r = 1/2."""
    d, sphere = 20, 2 * math.pi**10 / math.gamma(10)
    level = "where(r < 0.5, 1/36 + 0.25 - r^2, (2*max(r, 0.5))^-18/36) - 2^-18/36"
    problem = {"d": d, "domain": {"shape": "ball", "radius": 1}}
    answer = answer_with(problem | {"obstacle": "1/36 + 0.25 - r^2 - 2^-18/36"}, level, level)
    force = sphere * 0.5**19
    energy = force * (0.5 / (d + 2) + 1 / 36) / 2
    assert_totals(answer, 0.08, energy=energy, contact_force=force, contact_volume=force / 40)


def test_a_loss_without_a_flux_has_totals_too():
    answer = answer_with(STRING | {"obstacle": 0, "force": -2, "boundary": 4}, SAG, SAG)
    with_flux, ansatz = answer.fields, answer.ansatz

    def laplacian(x, constrained):
        return None, with_flux(ansatz.prepare(x)).divergence

    def fields(batch, flux=True):
        full = with_flux(batch)
        return type(full)(full.u, full.gradient)

    answer.has_flux, answer.fields, ansatz.laplacian = False, fields, laplacian
    assert_totals(answer, 0.02, contact_force=4, contact_volume=2)


def test_every_way_to_a_report_has_the_totals(cli):
    status, output, _ = cli("train", "string", *TINY, "hydra.run.dir=run")
    assert status == 0 and "Contact force: " in output and "Energy: " in output
    report = json.loads(cli("eval", "run", "--json")[1])
    assert {"energy_stderr", "contact_force_stderr", "contact_volume_stderr"} <= set(report)
    assert "contact volume" in cli("compare", "run", "--csv", "table.csv")[1]
    assert "contact_force_stderr" in Path("table.csv").read_text()
    shutil.copytree(Path(__file__).parent / "data" / "format1", "old")
    assert math.isfinite(deepobstacle.load("old").report["contact_force"])


def test_the_totals_of_an_operator_are_in_the_users_units():
    """The string again, with A = 5 and c = 3, and a transfer at its right end."""
    force = f"3*{SAG} - 10"
    boundary = {"left": 4, "right": {"flux": 5 * 4 + 2 * 4, "transfer": 2}}
    problem = STRING | {"obstacle": 0, "diffusion": 5, "reaction": 3, "force": force}
    answer = answer_with(problem | {"boundary": boundary}, SAG, f"5*{SAG}")
    energy = 5 * 64 / 3 - 1.5 * 64 / 5 + 16 - 28 * 4
    assert_totals(answer, 0.01, energy=energy, contact_force=20, contact_volume=2)
    drifting = totals_of(answer_with(problem | {"boundary": 4, "velocity": 1}, SAG, SAG), 1024, 0)
    assert drifting["energy"] is None and drifting["energy_stderr"] is None


def test_the_force_and_the_area_of_a_thin_obstacle():
    u = "r^1.5*cos(1.5*atan2(y, x))"
    problem = {"d": 2, "domain": {"shape": "box", "lower": [-1, 0], "upper": [1, 1]}}
    problem["boundary"] = {"bottom": {"flux": 0, "obstacle": 0}, "rest": u}
    assert_totals(answer_with(problem, u, u), 0.01, contact_force=1, contact_area=1)


def test_the_totals_at_the_start_come_from_the_initial_values():
    problem = {"d": 1, "domain": {"shape": "box", "lower": 0, "upper": 2}, "duration": 1}
    problem |= {"obstacle": 0, "initial": "max(x - 1.5, 0)*(2 - x)", "diffusion": 7}
    report = setup_of(problem | {"force": "where(x < 0.5, 1, -3)"}, *TINY).report(0, points=32768)
    assert report["contact_volume_curve"][0] == pytest.approx(1, abs=0.02)
    assert report["contact_force_curve"][0] == pytest.approx(3, abs=0.06)


def test_in_time_the_totals_are_curves():
    """A front at x = t/2, behind which u = (t/2 − x)²."""
    u = "max(t/2 - x, 0)^2"
    problem = {"d": 1, "domain": {"shape": "box", "lower": 0, "upper": 3}, "duration": 4}
    problem |= {"obstacle": 0, "force": "max(t/2 - x, 0) - 2", "boundary": u}
    report = totals_of(answer_with(problem, u, u), 8192, 0)
    front = np.array(report["times"]) / 2
    assert (front[0], front[-1]) == (0, 2) and report["energy"] == report["energy_curve"][-1]
    expected = {
        "contact_volume": 3 - front,
        "contact_force": 6 - 2 * front,
        "energy": 4 / 3 * front**3 - front**4 / 4,
    }
    for key, curve in expected.items():
        margin = 5 * np.array(report[f"{key}_curve_stderr"]) + 0.02
        assert (abs(report[f"{key}_curve"] - curve) < margin).all() and margin.max() < 0.5, key
