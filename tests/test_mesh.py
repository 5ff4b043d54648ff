"""The mesh solver behind the references and the peer, against exact solutions."""

from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import yaml

from benchmarks import references
from benchmarks.accuracy import FILES
from benchmarks.harness import HERE, table_error
from benchmarks.mesh.solve import refinements
from benchmarks.mesh.volumes import BoxProblem, on_grid

SQUARE = {"d": 2, "domain": {"shape": "box", "lower": 0, "upper": 1}}
LEAK = SQUARE | {
    "define": {"w": "exp(x)*cos(y)"},
    "diffusion": "1 + x",
    "velocity": [2, "x"],
    "reaction": 3,
    "obstacle": -1,
    "force": "4*w - x*exp(x)*sin(y)",
    "boundary": {"right": {"flux": "3*w", "transfer": 1}, "bottom": {"flux": 0}, "rest": "w"},
    "exact": "w",
}
FRONT = {
    "d": 1,
    "domain": SQUARE["domain"],
    "duration": 0.5,
    "define": {"s": "max(0.2 + t - x, 0)"},
    "obstacle": 0,
    "force": -1,
    **dict.fromkeys(("initial", "boundary", "exact"), "exp(s) - 1 - s"),
}


def errors(problem, d, cells):
    axes = [np.linspace(-1 if problem.box[0][0] else 0, 1, cells + 1)] * d
    axes += [problem.duration * np.linspace(0, 1, cells + 1) ** 2] if problem.duration else []
    grids = islice(refinements(problem, axes), 3)
    return [np.sqrt(np.mean((g.u - on_grid(problem.exact, g.axes)) ** 2)) for g in grids]


@pytest.mark.parametrize("keys", [LEAK, FRONT], ids=["operator", "time"])
def test_second_order(keys):
    Path("problem.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    coarse, _, fine = errors(BoxProblem.read("problem.yaml"), keys["d"], 16)
    assert fine < min(coarse / 11, 1e-4)


@pytest.mark.parametrize(("d", "cells"), [(2, 16), (3, 6), (4, 4)])
def test_the_dome_in_any_dimension(d, cells):
    coarse, _, fine = errors(BoxProblem.read(str(FILES["dome"]), f"d={d}"), d, cells)
    assert fine < min(coarse / 8, 2e-3)


def test_every_stored_reference_can_be_made():
    assert {path.stem for path in (HERE / "reference").iterdir()} == set(references.MESHES)


@pytest.mark.parametrize("name", ["plume", "staircase", "two_obstacles"])
def test_a_coarse_grid_is_near_the_stored_reference(name):
    grids, points = references.solutions(name, 2)
    stored = np.loadtxt(HERE / "reference" / f"{name}.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(stored[:, :-1], points, rtol=1e-8)
    assert table_error(grids[-1], name) < 1e-2
