import csv
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import torch
from matplotlib.image import imread

import deepobstacle
from tests.support import TINY


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["train", "--help"], ["list"]])
def test_quick_answers_do_not_import_torch(words):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "deepobstacle", *words],
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0 and "deepobstacle" in result.stdout
    assert "torch" not in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["d=0"], "d must be from 1"),
        (["d=2.5"], "d: Value '2.5'"),
        (["obstacle.r0=3"], "obstacle.r0 must lie between"),
        (["train.stpes=3"], "Did you mean 'train.steps'"),
        (["+train.stpes=3"], "Did you mean 'train.steps'"),
        (["domian=ball"], "Did you mean 'domain'"),
        (["domain=bal"], "Did you mean 'ball'"),
        (["optimizer.lr=-1"], "optimizer.lr must be positive"),
        (["optimizer.lr=nan"], "optimizer.lr must be a number"),
        (["dtype=half"], "dtype must be one of"),
        (["force=sin(x)^2"], "two pairs of quotes"),
        (["d=2,3"], "multirun"),
        (["domain=slit", "d=3"], "d must be 2"),
        (["domain=box", "obstacle=radial"], "needs domain=ball"),
        (["hemisphere", "architecture=paper"], "equals the boundary data"),
        (["loss=energy", "train.tolerance=0.1"], "train.tolerance needs"),
        (["missing.yaml"], "no problem file missing.yaml"),
        (["hydra.run.dir=file/run"], "Cannot write in file"),
        pytest.param(
            ["device=cuda"],
            "no CUDA GPU",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="has a GPU"),
        ),
    ],
    ids=str,
)
def test_bad_input(cli, words, message):
    Path("file").touch()
    status, _, error = cli("train", *words)
    assert status == 2 and message in error and error.count("\n") == 1, error
    assert not list(Path().glob("outputs/*"))


def test_a_run_is_never_overwritten(cli, ball_run):
    shutil.copytree(ball_run, "run")

    def contents():
        return {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}

    before = contents()
    status, _, error = cli("train", "hydra.run.dir=run")
    assert status == 2 and "already holds a run" in error
    assert cli("train", "-m", "seed=1,2", "hydra.sweep.dir=run")[0] == 2
    assert cli("resume", "run")[0] == 0
    assert contents() == before


def test_summary_and_default_directories(cli):
    for _ in range(2):
        status, output, _ = cli("train", *TINY)
    runs = sorted(Path("outputs").glob("*/*"))
    assert status == 0 and len(runs) == 2
    assert f"{runs[1]}/checkpoint.h5" in output and "Verdict: unreliable" in output
    assert "loss" in output and "\x1b" not in output


def test_hydra_flags(cli):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/own.yaml").write_text("# @package _global_\nseed: 77\n")
    status, output, _ = cli(
        "train", "--config-dir", "mine", "two_peaks", "--cfg", "job", "experiment=own", "d=12"
    )
    assert status == 0 and "seed: 77" in output and "d: 12" in output


def test_results_file(ball_run):
    with h5py.File(ball_run / "results.h5") as file:
        assert (file.attrs["status"], file.attrs["format_version"]) == ("finished", 1)
        training = file["training"]
        terms = sum(
            training[name][:] for name in ("equilibrium", "flux", "complementarity", "burial")
        )
        np.testing.assert_allclose(training["loss"], terms)
        np.testing.assert_allclose(
            training["learning_rate"][50:], 0.01 * (1 - np.arange(50, 400) / 400)
        )
        assert file["errors/relative_l2_error"][-1] < 1e-2 * file["errors/relative_l2_error"][0]
        assert file["versions"].attrs["torch"].startswith(torch.__version__[:4])


def test_the_accurate_preset_lets_the_rate_fall_as_a_square(cli):
    words = "experiment=accurate", *TINY, "optimizer.warmup=0", "hydra.run.dir=run"
    assert cli("train", *words)[0] == 0
    with h5py.File("run/results.h5") as file:
        rates = file["training/learning_rate"][:]
    np.testing.assert_allclose(rates, 0.01 * (np.arange(8, 0, -1) / 8) ** 2)


def test_eval_uses_fresh_points(cli, ball_run):
    status, output, _ = cli("eval", ball_run, "--json")
    report, closing = json.loads(output), deepobstacle.load(ball_run).report
    assert status == 0 and report["relative_l2_error"] < 5e-3
    assert report["h1_error"] != closing["h1_error"] == pytest.approx(report["h1_error"], rel=0.2)
    assert report["h1_error"] < report["h1_error_bound"]


def test_predict(cli, ball_run):
    Path("p.csv").write_text("x2,x1\n0,0\n0,1.5\n3,0\n2,0\n")
    status, output, error = cli("predict", ball_run, "p.csv")
    header, *rows = csv.reader(io.StringIO(output))
    centre, free, outside, edge = np.array(rows, dtype=float)
    assert status == 0 and header == ["x1", "x2", "u", "obstacle", "multiplier", "contact"]
    g = deepobstacle.load(ball_run)._run.setup.problem.lower
    assert centre[2:] == pytest.approx([g.c, g.c, -4 * g.b, 1], rel=1e-3)
    assert free[[0, 2, 4, 5]] == pytest.approx([1.5, np.log(2 / 1.5) / 2 / np.pi, 0, 0], abs=1e-3)
    assert np.isnan(outside[2:]).all() and "1 of 4 points" in error
    assert edge[2] == 0
    assert cli("predict", ball_run, "p.csv", "-o", "out.csv")[0] == 0
    assert Path("out.csv").read_text() == output
    assert cli("predict", ball_run, "p.csv", "-o", "p.csv")[0] == 2


def test_predict_keeps_other_columns_and_adds_the_gradient(cli, ball_run):
    Path("p.csv").write_text(
        '=name;x;y;u\n;m;m;m\n"A–1, ""b""";1,5;0;-2,5\n=1+1;0;-1,5\n@x;9;9;-a\n', "utf-8"
    )
    plain = list(csv.reader(io.StringIO(cli("predict", ball_run, "p.csv")[1])))
    output = cli("predict", ball_run, "p.csv", "--keep", "--gradient")[1]
    rows = list(csv.reader(io.StringIO(output)))
    assert [row[:6] for row in rows] == plain and rows[0][6:8] == ["du_dx1", "du_dx2"]
    kept = [["'=name", "u_input"], ['A–1, "b"', "-2,5"], ["'=1+1", ""], ["'@x", "'-a"]]
    assert [row[8:] for row in rows] == kept
    slope = 1 / (2 * np.pi * 1.5)
    np.testing.assert_allclose(
        np.array([row[6:8] for row in rows[1:]], dtype=float),
        [[-slope, 0], [0, slope], [np.nan] * 2],
        atol=5e-3,
    )


def test_plot_draws_the_same_pictures_again(cli, ball_run):
    shutil.copytree(ball_run, "run", ignore=shutil.ignore_patterns("figures"))
    assert cli("plot", "run")[0] == 0
    for name in ("solution", "residual", "curves"):
        again, first = (imread(Path(run) / "figures" / f"{name}.png") for run in ("run", ball_run))
        assert again.std() > 0.05 and np.abs(again - first).mean() < 1e-3


@pytest.mark.parametrize(("d", "cell"), [(1, "line"), (2, "quad"), (3, "hexahedron"), (6, "quad")])
def test_export_reads_back(cli, d, cell):
    solution = deepobstacle.solve(None, f"d={d}", *TINY)
    assert cli("export", solution.directory, "u.vtu", "--resolution", 15)[0] == 0
    mesh = meshio.read("u.vtu")
    x = mesh.point_data["x"] if d > 3 else mesh.points[:, :d]
    np.testing.assert_allclose(mesh.point_data["u"], solution(x), atol=1e-12)
    corners = mesh.points[mesh.cells_dict[cell]]
    if d > 1:  # counter-clockwise, as VTK wants
        assert (
            np.cross(corners[:, 1] - corners[:, 0], corners[:, 3] - corners[:, 0])[:, 2] > 0
        ).all()


def test_tolerance_stops_early_or_says_that_it_did_not(cli):
    words = ["train", "string", *TINY, "train.points=128", "architecture.width=16"]
    status, output, _ = cli(*words, "train.steps=2000", "train.tolerance=0.3", "hydra.run.dir=run")
    report = deepobstacle.load("run").report
    assert status == 0 and "was reached" in output
    assert (
        report["steps"] < 2000
        and report["relative_h1_error"] < report["relative_h1_error_bound"] <= 0.3
    )
    assert "NOT reached" in cli(*words, "train.tolerance=1e-6")[1]


def test_list(cli):
    output = cli("list")[1]
    assert all(word in output for word in ("paper_ball20", "lbfgs", "hemisphere", "Seepage"))
