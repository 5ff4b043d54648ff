import csv
import io
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import torch
from PIL import Image

import deepobstacle
from deepobstacle import InputError
from deepobstacle.analysis.pictures import series
from tests.support import TINY

# A front that moves to the left.
FRONT = {
    "d": 1,
    "domain": {"shape": "box", "lower": 0, "upper": 1},
    "duration": 3,
    "define": {"q": "x - 0.7 + 0.1*t"},
    "obstacle": 0,
    "force": "where(q > 0, 0.2*q, 0) - 2",
    "initial": "max(x - 0.7, 0)^2",
    "boundary": "max(q, 0)^2",
}


def exact(x, t):
    return np.maximum(x - 0.7 + 0.1 * t, 0) ** 2


@pytest.fixture(scope="module")
def front(tmp_path_factory):
    words = [*TINY, "train.steps=200", "train.points=128", "architecture.width=16"]
    return deepobstacle.solve(FRONT, *words, directory=tmp_path_factory.mktemp("front") / "run")


def test_predict_takes_times(cli, front):
    Path("p.csv").write_text("time (s),x\n0,0.9\n3,1\n1.5,0.2\n3.1,0.5\n-1,0.5\n1,2\n")
    status, output, error = cli("predict", front.directory, "p.csv", "--gradient")
    header, *rows = csv.reader(io.StringIO(output))
    assert status == 0
    assert header == ["x1", "t", "u", "obstacle", "multiplier", "contact", "du_dx1"]
    start, end, resting, *beyond = np.array(rows, dtype=float)
    assert [*start[:3], *end[:3]] == pytest.approx([0.9, 0, 0.04, 1, 3, 0.36])
    assert resting[4:6] == pytest.approx([2, 1]) and np.isnan(np.array(beyond)[:, 2:]).all()
    assert "2 of 6 points lie outside the duration, 0 ≤ t ≤ 3" in " ".join(error.split())
    assert "1 of 6 points lie outside the domain" in error
    Path("p.csv").write_text("x\n0.5\n")
    status, _, error = cli("predict", front.directory, "p.csv")
    assert status == 2 and "no column t" in error


def test_the_solution_takes_times(front, ball_run):
    x, t = np.linspace(0, 1, 7), np.linspace(0, 3, 7)
    np.testing.assert_allclose(front(x, t), exact(x, t), atol=0.02)
    np.testing.assert_allclose(front(x, 2), exact(x, 2), atol=0.02)
    np.testing.assert_array_equal(front(torch.tensor(np.stack([x, t], 1))), front(x, t))
    assert front.gradient(x, t).shape == (7, 1)
    with pytest.warns(UserWarning, match="outside the duration"):
        assert np.isnan(front([0.5], 4)).all()
    with pytest.raises(InputError, match="t is missing"):
        front([0.5, 0.6])
    with pytest.raises(InputError, match="given twice"):
        front([[0.5, 0.6]], 1)
    with pytest.raises(InputError, match="no time"):
        deepobstacle.load(ball_run)([0, 0], 1)


def test_export_writes_a_series(cli, front):
    def export(name, frames):
        return cli("export", front.directory, name, "--frames", frames, "--resolution", 9)

    assert export("a&b.pvd", 5)[0] == 0
    status, _, error = export("a&b.vtu", 3)
    assert status == 0 and "a&b.pvd" in error and len(list(Path("a&b_frames").iterdir())) == 3
    frames = ElementTree.parse("a&b.pvd").findall("Collection/DataSet")
    assert [float(frame.get("timestep")) for frame in frames] == [0, 1.5, 3]
    for frame in frames:
        mesh = meshio.read(frame.get("file"))
        u = exact(mesh.points[:, 0], float(frame.get("timestep")))
        np.testing.assert_allclose(mesh.point_data["u"], u, atol=0.02)
    for mine, name in (("c.pvd", "c.vtu"), ("d_frames/0001.vtu", "d.pvd")):
        Path(mine).parent.mkdir(exist_ok=True)
        Path(mine).write_text("mine")
        assert export(name, 3)[0] == 2 and Path(mine).read_text() == "mine"
    assert export("e.pvd", 1)[0] == export("e.txt", 3)[0] == 2


def test_pictures_in_time(cli, front, monkeypatch):
    monkeypatch.setattr(series, "_FRAMES", 5)
    assert cli("plot", front.directory, "--format", "svg", "--animate")[0] == 0
    figures = front.directory / "figures"
    assert "free boundary" in (figures / "residual.svg").read_text()
    with Image.open(figures / "solution.gif") as film:
        assert film.n_frames == 5
