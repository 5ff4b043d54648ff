"""Runs that the second and third releases wrote keep their meaning. Never regenerate them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import deepobstacle
from deepobstacle.runs.saved import open_run
from deepobstacle.store.directory import RunDirectory

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize(
    "name", sorted(path.name for path in [*DATA.glob("second_*"), *DATA.glob("third_pde_*")])
)
def test_values_and_bounds_are_kept(name):
    expected = json.loads((DATA / name / "expected.json").read_text())
    run = open_run(RunDirectory(DATA / name))
    solution, x = deepobstacle.Solution(run), expected["points"]
    fields = {"u": solution, "gradient": solution.gradient, "multiplier": solution.multiplier}
    for key, field in fields.items():
        np.testing.assert_allclose(field(x), expected[key], rtol=1e-6, atol=1e-9, err_msg=key)
    # A fresh assessment, since the stored one would say nothing about today's code.
    report = run.setup.report(1, 0, points=4096)
    assert report["grid"] == expected["grid"]
    assert report["h1_error_bound"] == pytest.approx(expected["bound"], rel=0.1)


@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("third_option_*")))
def test_the_values_of_options_are_kept(name):
    expected = json.loads((DATA / name / "expected.json").read_text())
    solution = deepobstacle.load(DATA / name)
    np.testing.assert_allclose(solution(expected["points"]), expected["u"], rtol=1e-4, atol=1e-6)


def test_a_run_that_stopped_in_its_third_round_resumes(cli):
    shutil.copytree(DATA / "second_rounds", "run")
    before = json.loads(Path("run/expected.json").read_text())["bound"]
    assert cli("resume", "run")[0] == 0
    report = deepobstacle.load("run").report
    assert (report["status"], report["steps"]) == ("finished", 32 + 64 + 128)
    assert report["h1_error_bound"] < before
