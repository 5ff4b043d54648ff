"""Tables as a problem's data."""

import csv
import io
import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.interpolate import CubicSpline, RegularGridInterpolator, griddata

import deepobstacle
from deepobstacle import InputError
from deepobstacle.config.checks import to_config
from deepobstacle.problem import limits
from deepobstacle.problem.build import build_problem
from deepobstacle.problem.probes import laplacian_of, with_gradient
from deepobstacle.problem.tables.spline import Table
from deepobstacle.runs.tables import name_tables, read_tables
from tests.support import TINY, assert_same_run

BOX = {"shape": "box", "lower": 0, "upper": [2, 1]}
DISC = {"shape": "ball", "radius": 0.5, "center": [1, 0.5]}
XS, YS = np.linspace(0, 2, 9), np.linspace(0, 1, 6)
PROBES = np.random.default_rng(0).random((200, 2)) * [2, 1]


def cubic(x, y):
    return x**3 / 8 - x * y**2 + y / 3 - 2


def wave(x, y):
    return np.sin(3 * x) * np.cos(2 * y) + x * y


def rows_of(function, xs=XS, ys=YS):
    x, y = (part.ravel() for part in np.meshgrid(xs, ys))
    return np.column_stack([x, y, function(x, y)])


def text_of(rows, header="x,y,height", form="{},{},{}"):
    return "\n".join([header] * bool(header) + [form.format(*row) for row in rows.tolist()])


ROWS = rows_of(cubic)
ARRAY = cubic(XS[:, None], YS)


def data_of(content, formula="g(x, y)", domain=BOX, key="force", d=2, **entry):
    """The function that a table gives, read and checked as at the start of a run."""
    file = "g.csv" if isinstance(content, str | bytes) else "g.npy"
    if file == "g.csv":
        Path(file).write_bytes(content.encode() if isinstance(content, str) else content)
    else:
        np.save(file, content)
    problem = {"d": d, "domain": domain, "obstacle": {"formula": -9}, key: formula}
    keys = asdict(to_config(problem | {"tables": {"g": {"file": file} | entry}}))
    function = getattr(build_problem(keys, read_tables(keys, name_tables(keys), {}))[0], key)
    return lambda x: function(torch.tensor(x, dtype=torch.float64)).numpy()


def bare(array, mark=","):
    return "\n".join(mark.join(map(repr, row)) for row in array.tolist())


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_the_interpolant_agrees_with_scipy_on_an_uneven_grid(degree):
    random = np.random.default_rng(1)
    axes = [np.cumsum(0.2 + random.random(n)) for n in (7, 5, 6)]
    values = random.normal(size=(7, 5, 6))
    x = np.column_stack([random.uniform(axis[0], axis[-1], 30) for axis in axes])
    table = Table.through(axes, values, degree)
    if degree < 3:
        expected = RegularGridInterpolator(axes, values, ["nearest", "linear"][degree])(x)
    else:
        expected = [
            CubicSpline(axes[2], CubicSpline(axes[1], CubicSpline(axes[0], values)(a))(b))(c)
            for a, b, c in x
        ]
    np.testing.assert_allclose(table(torch.tensor(x)), expected, atol=1e-12)
    assert table.low <= min(expected) and max(expected) <= table.high
    assert (table.roughness, table.nodes) == (
        {0: "jump", 1: "kink", 3: "smooth"}[degree],
        (7, 5, 6),
    )
    assert table(torch.empty(11, 3, device="meta")).shape == (11,)
    assert table(torch.empty(0, 3, dtype=torch.float64)).shape == (0,)


def test_two_derivatives_are_right_up_to_the_edge():
    table = Table.through([XS, YS], ARRAY, 3)
    points = torch.tensor([*PROBES.tolist(), [0, 0], [2, 1]], dtype=torch.float64)
    x, y = points.T
    slopes = torch.stack([3 * x**2 / 8 - y**2, 1 / 3 - 2 * x * y], 1)
    torch.testing.assert_close(with_gradient(table, points)[1], slopes)
    torch.testing.assert_close(laplacian_of(table, points), 6 * x / 8 - 2 * x)


SHUFFLED = np.random.default_rng(2).permutation(ROWS)
FORMS = {
    "shuffled": (text_of(SHUFFLED), {}),
    "no header": (text_of(ROWS, "", "{} {}  {}"), {}),
    "reordered": (text_of(ROWS, "z\tY\tX", "{2}\t{1}\t{0}").encode("utf-16"), {}),
    "units": (text_of(ROWS, "Survey\nx;y;z\nm;m;[mm]", "{};{};{}").replace(".", ","), {}),
    "other names": (text_of(ROWS, "east,north,depth\nm,m,m"), {}),
    "labels": (text_of(ROWS, ",name,x1,x2,h", '7,"a, b",{},{},{}').replace("\n7", "\n"), {}),
    "index": (text_of(ROWS, ",x,y,h", "7,{},{},{}"), {}),
    "id": (text_of(ROWS, "id,x,y,z", "7,{},{},{}"), {}),
    "chosen": (text_of(ROWS, "n,e (m),a,b", "{1},{0},7,{2}"), {"columns": ["E", "n", "b"]}),
    "numbered": (text_of(ROWS, "", "{1},{0},7,{2}"), {"columns": [2, 1, 4]}),
    "repeated": (text_of(np.vstack([ROWS, ROWS[:1] + [1e-17, 0, 0]])), {}),
    "npy rows": (SHUFFLED, {}),
    "npy": (ARRAY, {}),
    "bare": (bare(ARRAY, " "), {}),
    "comments": ("# 9 x 6 nodes\n# the heights of our test rig\n" + bare(ARRAY, " "), {}),
    "own box": (cubic(np.linspace(-1, 3, 5)[:, None], YS), {"lower": [-1, 0], "upper": "[3, 1]"}),
    "picture": (bare(ARRAY.T[::-1]), {"axes": ["-y", "x"]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_function(form):
    content, entry = FORMS[form]
    np.testing.assert_allclose(data_of(content, **entry)(PROBES), cubic(*PROBES.T), atol=1e-12)


def test_other_numbers_of_coordinates():
    r = np.linspace(0, 1, 7)
    ball, x = {"shape": "ball", "radius": 1}, np.full((1, 5), 0.3)
    profile = text_of(np.column_stack([r, r**3]), "r,z", "{},{}")
    assert data_of(profile, "g(r)", ball, d=5)(x) == pytest.approx(0.45**1.5)
    column = "height\n" + "\n".join(map(str, (2 * r - 1) ** 2))
    assert data_of(column, "g(x)", ball, d=1)([[0.4]]) == pytest.approx(0.16)
    t = 2 * r - 1
    solid = t[:, None, None] + 2 * t[:, None] ** 2 + 3 * t**3
    assert data_of(solid, "g(X)", ball, d=3)([[0.1, 0.2, 0.3]]) == pytest.approx(0.261)
    turned = data_of(solid.transpose(2, 0, 1), "g(X)", ball, d=3, axes=["z", "x", "y"])
    assert turned([[0.1, 0.2, 0.3]]) == pytest.approx(0.261)


def test_linear_and_nearest():
    for kind in ("linear", "nearest"):
        expected = RegularGridInterpolator([XS, YS], ARRAY, kind)(PROBES)
        np.testing.assert_allclose(data_of(text_of(SHUFFLED), interpolation=kind)(PROBES), expected)


def scattered(count, function=wave):
    x = np.random.default_rng(3).random((count, 2)) * [2, 1]
    return np.column_stack([x, function(*x.T)])


def test_scattered_points(monkeypatch):
    monkeypatch.setattr("deepobstacle.problem.tables.scattered._NODES", (2**15, 2**16))
    monkeypatch.setattr("deepobstacle.problem.tables.scattered._TREND_POINTS", 100)

    def fine(x, y):  # beyond what the trend can hold
        return wave(x, y) + 0.2 * np.sin(25 * x + 20 * y)

    rows = scattered(8000, fine)
    assert np.sqrt(np.mean((data_of(rows)(PROBES) - fine(*PROBES.T)) ** 2)) < 3e-3
    rows = rows[:200]
    for kind in ("linear", "nearest"):
        expected = griddata(rows[:, :2], rows[:, 2], PROBES, kind)
        assert np.nanmedian(np.abs(data_of(rows, interpolation=kind)(PROBES) - expected)) < 1e-10


def test_points_along_the_boundary_serve_only_there():
    angle = np.linspace(0, 2 * np.pi, 121)  # the loop closes
    x, y = 1 + np.cos(angle) / 2, 0.5 + np.sin(angle) / 2
    rows = np.column_stack([x, y, wave(x, y)])
    between = np.column_stack([1 + np.cos(angle + 0.02) / 2, 0.5 + np.sin(angle + 0.02) / 2])
    found = data_of(rows, domain=DISC, key="boundary")(between)
    np.testing.assert_allclose(found, wave(*between.T), atol=1e-4)
    with pytest.raises(InputError, match="does not cover the domain"):
        data_of(rows, domain=DISC)


def test_holes_matter_only_where_values_are_needed():
    rows = rows_of(wave, np.linspace(0.5, 1.5, 41), np.linspace(0, 1, 41))
    rows = rows[np.hypot(rows[:, 0] - 1, rows[:, 1] - 0.5) < 0.501]
    x = PROBES[np.hypot(*(PROBES - [1, 0.5]).T) < 0.5]
    np.testing.assert_allclose(data_of(rows, domain=DISC)(x), wave(*x.T), atol=1e-3)
    gap = np.delete(rows, 600, 0)
    found = data_of(gap, domain=DISC, holes="fill")(rows[600:601, :2])
    assert found == pytest.approx(rows[600, 2], abs=1e-3)
    left = data_of(ROWS[ROWS[:, 0] <= 1], "where(x < 1, g(x, y), 5)")
    assert left([[0.5, 0.5], [1.5, 0.5]]) == pytest.approx([cubic(0.5, 0.5), 5])


def changed(line, text, lines=None):
    lines = (lines or text_of(ROWS)).split("\n")
    return "\n".join(lines[: line - 1] + [text] * bool(text) + lines[line:])


CLOUD = scattered(300)
REFUSED = {
    "no value at (0.25, 0.2) (its grid has no row)": (changed(12, ""), {}),
    "no value at (0.25, 0.2) (line 12)": (changed(12, "0.25,0.2,"), {}),
    "(0.25, 0.2) (line 12)": (changed(12, "0.25,0.2,#N/A"), {"formula": "g(2 - x, y)"}),
    "line 56 is a duplicate: line 2 has the same point (0, 0)": (text_of(ROWS) + "\n0,0,1", {}),
    "line 12: the value is 'high'": (changed(12, "0.25,0.2,high"), {}),
    "line 12: a number is not finite": (changed(12, "0.25,0.2,inf"), {}),
    "does not cover the domain at (2, 0.5)": (ROWS[ROWS[:, 0] < 2], {}),
    "where it is asked for (3, 0.5)": (ROWS, {"formula": "g(x + 1, y)"}),
    "does not cover the boundary": (ROWS[ROWS[:, 1] > 0], {"key": "boundary"}),
    "scattered points": (CLOUD[CLOUD[:, 0] < 1.4], {}),
    "none near there": (CLOUD[np.hypot(*(CLOUD[:, :2] - [1, 0.5]).T) > 0.45], {}),
    "finer detail": (np.vstack([CLOUD, [900, 800, 0]]), {}),
    "on one line": (np.column_stack([XS, XS / 2, XS]), {}),
    "(entry [8, 0])": (np.where(ARRAY[8, 0] == ARRAY, np.nan, ARRAY), {"axes": ["-x", "y"]}),
    "line 3 has 2 columns": (changed(3, "1,2", bare(ARRAY)), {}),
    "line 1: column 1 is empty": ("," + bare(ARRAY).partition(",")[2], {}),
    "seems to number the columns": ("0,1,2,3,4,5\n" + bare(ARRAY), {}),
    "it has 4 columns": (text_of(ROWS, "", "7,{},{},{}"), {}),
    "not clear which column": (text_of(ROWS, "x,y,a,b", "{},{},7,{}"), {}),
    "no single column is 'hieght'": (text_of(ROWS), {"columns": ["x", "y", "hieght"]}),
    "lower, upper and axes do not apply": (text_of(ROWS), {"lower": 0}),
    "give lower and upper": (XS, {"formula": "g(y)"}),
    "takes 2 arguments": (ROWS, {"formula": "g(x, y) + g(x)"}),
    "at most 3 coordinates": (ROWS, {"formula": "g(x, y, x, y)"}),
    "Did you mean 'tables.g.interpolation'": (ROWS, {"interpolate": "linear"}),
    "one of smooth": (ROWS, {"interpolation": "spline"}),
    "no numbers": ("x,y,z", {}),
    "real numbers": (ROWS + 0j, {}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_tables_are_refused_with_the_place(message, monkeypatch):
    monkeypatch.setattr("deepobstacle.problem.tables.scattered._NODES", (2**10, 2**10))
    monkeypatch.setattr("deepobstacle.problem.tables.scattered._TREND_NODES", 2**10)
    content, entry = REFUSED[message]
    with pytest.raises(InputError) as caught:
        data_of(content, **entry)
    assert message in str(caught.value)


def test_limits(monkeypatch):
    monkeypatch.setattr(limits, "DATA_VALUES", 50)
    monkeypatch.setattr(limits, "DATA_ROWS", 50)
    for content in (ARRAY, bare(ARRAY), ROWS, text_of(ROWS)):
        with pytest.raises(InputError, match="more than the limit"):
            data_of(content)


def test_a_table_may_shape_the_domain():
    level = rows_of(lambda x, y: 0.16 - (x - 1) ** 2 - (y - 0.5) ** 2)
    np.save("level.npy", level[:, 2].reshape(6, 9).T)
    domain = BOX | {"shape": "implicit", "inside": "level.npy"}
    keys = asdict(to_config({"d": 2, "domain": domain, "obstacle": {"formula": -1}}))
    problem = build_problem(keys, read_tables(keys, name_tables(keys), {}))[0]
    inside = problem.domain.inside(torch.tensor(PROBES))
    assert inside.tolist() == (np.hypot(*(PROBES - [1, 0.5]).T) < 0.4).tolist()


PROBLEM = """\
d: 2
domain: {shape: Rectangle, lower: 0, upper: [2, 1]}
tables:
  length: {file: data/load.npy, interpolation: linear}
obstacle: data/ground.csv
force: length(x, y) - 1
"""


@pytest.fixture
def problem():
    Path("my ${x}/data").mkdir(parents=True)
    Path("my ${x}/data/ground.csv").write_text(text_of(ROWS))
    np.save("my ${x}/data/load.npy", ARRAY)
    Path("my ${x}/p.yaml").write_text(PROBLEM)
    return Path("my ${x}/p.yaml")


def test_a_run_needs_its_files_only_to_start(cli, problem, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    assert cli("train", problem, *TINY, "hydra.run.dir=whole")[0] == 0
    with monkeypatch.context() as patch:
        patch.setattr("deepobstacle.training.loop.Trainer.advance", interrupt)
        assert cli("train", problem, *TINY, "hydra.run.dir=cut")[0] == 130
    (problem.parent / "data/ground.csv").write_text(text_of(ROWS - [0, 0, 1]))
    assert cli("train", problem, *TINY, "seed=1", "hydra.run.dir=other")[0] == 0
    (problem.parent / "data/load.npy").unlink()
    assert cli("resume", "cut")[0] == 0
    assert_same_run(Path("whole"), Path("cut"), ("weights", "tables"))
    assert json.loads(cli("eval", "cut", "--json")[1])["status"] == "finished"
    np.save("points.npy", PROBES)
    output = np.loadtxt(
        io.StringIO(cli("predict", "cut", "points.npy")[1]), delimiter=",", skiprows=1
    )
    np.testing.assert_allclose(output[:, 3], cubic(*PROBES.T), atol=1e-12)
    assert cli("compare", "whole", "cut", "other", "--csv", "c.csv")[0] == 0
    groups = csv.DictReader(io.StringIO(Path("c.csv").read_text()))
    assert sorted(group["runs"] for group in groups) == ["1", "2"]  # other data is no other seed
    status, _, error = cli("train", problem, *TINY)
    assert status == 2 and "line 4: tables.length: Cannot read" in error


def test_the_command_line_changes_a_table(cli, problem):
    words = "tables.length=other.npy", "tables.length.holes=fill", "obstacle=a.csv"
    output = cli("train", problem, *words, "--cfg", "job")[1]
    assert "file: other.npy\n    interpolation: linear\n    holes: fill" in output
    assert "formula: a.csv" in output


def test_arrays_from_python_are_stored():
    array = ARRAY.copy()
    tables = {"a": torch.tensor(ROWS), "b": {"values": [1, 2], "lower": 0, "upper": 2}}
    problem = {"d": 2, "domain": BOX, "tables": tables, "obstacle": array, "force": "a(X) * b(x)"}
    first = deepobstacle.solve(problem, *TINY, directory="run")(PROBES)
    array[:] = 0
    again = deepobstacle.load("run")
    np.testing.assert_array_equal(again(PROBES), first)
    stored, x = again._run.setup.problem, torch.tensor(PROBES)
    np.testing.assert_allclose(stored.lower(x), cubic(*PROBES.T))
    np.testing.assert_allclose(stored.force(x), cubic(*PROBES.T) * (1 + PROBES[:, 0] / 2))
