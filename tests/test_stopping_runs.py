"""A stopping problem in the one runner: bad input, the commands, resuming, rounds and sweeps."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

import deepobstacle
from deepobstacle.errors import InputError
from tests.support import assert_same_run, setup_of
from tests.test_durability import interrupt_at
from tests.test_stopping import UNTRAINED, option

WORDS = *UNTRAINED, "architecture.width=8", "train.points=64"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("process.correlation=[[1,0.5],[0.4,1]]", "not symmetric: row 1, column 2"),
        ("process.correlation=[[1,0],[0,0.04]]", "unit diagonal"),
        ("d=3 process.correlation=-0.6", "not positive semidefinite"),
        ("process.correlation=1.5", "from -1 to 1"),
        ("process.correlation=[[1,0],[0]]", "1 entries in row 2"),
        ("process.correlation=[0.1,0.2]", "has 1 row but d = 2"),
        ("process.correlation=absent.csv", "process.correlation: Cannot read"),
        ("process.start=[1,2,3]", "process.start has 3 entries"),
        ("process.start=0", "process.start must be positive"),
        ("process.volatility=[0.1,0.2,0.3]", "process.volatility has 3 entries"),
        ("process.volatility=[0.1,-0.2]", "must not be negative"),
        ("process.volatility='0.2-t'", "must not be negative"),
        ("process.volatility='0.2*x'", "use the model diffusion"),
        ("process.drift=1", "process.drift does not apply"),
        ("process.model=heston", "unknown model"),
        ("process.volatilty=1", "Did you mean 'process.volatility'"),
        ("exercise=[1,0.5,3]", "out of order"),
        ("exercise=[1,4]", "beyond the maturity"),
        ("exercise=2.5", "whole number of dates"),
        ("exercise=bermudan", "whole number of dates"),
        ("maturity=0", "maturity must be positive"),
        ("payoff=null", "payoff is missing"),
        ("payoff='log(x-100)'", "payoff is not finite on the paths"),
        ("force=0", "force does not apply"),
        ("obstacle=1", "Use payoff"),
        ("domain=box", "domain does not apply"),
        ("loss=energy", "loss does not apply"),
        ("architecture.grid_nodes=9", "architecture.grid_nodes does not apply"),
        ("experiment=paper_slit", "Choose from: accurate, auto, smoke"),
        ("optimizer=lbfgs", "lbfgs does not apply"),
    ],
)
def test_bad_input(cli, words, message):
    status, _, error = cli("train", "max_call", "d=2", *words.split())
    assert status == 2 and message in error and not list(Path().rglob("*.h5"))


def test_keys_of_the_other_kind_are_refused_with_their_line(cli):
    Path("p.yaml").write_text("d: 1\nprocess: {model: diffusion}\nboundary: 0\n")
    assert "line 3: boundary does not apply" in cli("train", "p.yaml")[2]
    assert "rate is for optimal stopping" in cli("train", "string", "rate=0.1")[2]
    with pytest.raises(InputError, match="force does not apply"):
        deepobstacle.solve("put", force=1)
    with pytest.raises(InputError, match=r"volatility is not finite.*sqrt\(max"):
        setup_of(option("x", model="diffusion", start=0.1, volatility="sqrt(x)"))


def test_percentages(cli):
    setup = setup_of(option("x", 2, 1, "5%", volatility=["20%", "30 %"], correlation="50%"))
    process = setup.option.process
    drift, volatility = process.coefficients(process.start.new_tensor([[1, 1, 0]]))
    assert [*drift[0], *volatility[0]] == pytest.approx([0.05, 0.05, 0.2, 0.3])
    assert process.correlation.matrix[0, 1] == pytest.approx(0.5) and not setup.warnings
    status, _, error = cli("train", "put", *WORDS, "exercise=2", "process.volatility=20")
    assert status == 0 and "warning: process.volatility is 20, which means 2000%" in error


@pytest.mark.parametrize(
    "text",
    [
        "1,0.3\n0.3,1\n",
        ",A,B\nA,1,0.3\nB,0.3,1\n",
        ",0,1\n0,1.0,0.3\n1,0.3,1.0\n",
        "x1;x2\n1;0,3\n0,3;1\n",
    ],
)
def test_a_correlation_from_a_file(text):
    Path("c.csv").write_text(text)
    setup = setup_of(option("x", 2, 1, correlation="c.csv"))
    assert setup.config.process.correlation == [[1, 0.3], [0.3, 1]]


def test_a_run_keeps_its_tables_and_needs_its_functions():
    Path("smile.csv").write_text("50,0.3\n100,0.2\n200,0.1\n")
    problem = option(
        lambda x, t: (100 - x[:, 0]).relu() + t, model="diffusion", volatility="x*smile(x)"
    )
    problem |= {"tables": {"smile": "smile.csv"}, "exercise": [0.4, 1]}
    solution = deepobstacle.solve(problem, *WORDS, "process.steps=4", directory="run")
    Path("smile.csv").unlink()
    with pytest.raises(InputError, match="payoff was a Python function"):
        deepobstacle.load("run")
    again = deepobstacle.load("run", problem)
    assert again([90], 0.5) == solution([90], 0.5) and again([90], 1) == 11
    with pytest.raises(InputError, match="multiplier does not apply"):
        again.multiplier([90], 0.5)


def test_resume_is_bit_identical(cli, monkeypatch):
    words = "train", "uneven_max_call", "d=3", "exercise=3", *WORDS, "train.steps=70"
    assert cli(*words, "hydra.run.dir=whole")[0] == 0
    interrupt_at(monkeypatch, 32)
    assert cli(*words, "hydra.run.dir=cut")[0] == 143
    assert cli("resume", "cut")[0] == 0
    assert_same_run(Path("whole"), Path("cut"), ("weights", "optimizer", "training", "errors"))
    whole, cut = (deepobstacle.load(name).report | {"seconds": 0} for name in ("whole", "cut"))
    assert whole == cut


def test_the_commands(cli):
    words = "max_call", "d=2", "exercise=3", *WORDS, "train.steps=20", "evaluation.figures=true"
    status, output, _ = cli("train", *words, "hydra.run.dir=run")
    assert status == 0 and "99% interval" in output
    assert {path.stem for path in Path("run/figures").iterdir()} == {"exercise", "value", "curves"}
    report = json.loads(cli("eval", "run", "--json")[1])
    assert report["value_lower"] < report["value"] < report["value_upper"]
    assert report["value"] != deepobstacle.load("run").report["value"] and len(report["delta"]) == 2
    Path("x.csv").write_text("x1,x2,t\n110,90,3\n110,90,1.5\n9000,90,1\n100,100,4\n")
    _, output, error = cli("predict", "run", "x.csv")
    header, *rows = csv.reader(io.StringIO(output))
    assert header == ["x1", "x2", "t", "u", "payoff", "exercise"]
    assert rows[0][3:] == ["10.0", "10.0", "1"] and rows[1][5] == "0" and rows[3][3] == "nan"
    assert "1 of 4 points (the first is point 3) are far" in error and "outside 0 to 3" in error
    assert "export does not apply" in cli("export", "run", "out.vtu")[2]


def test_rounds_aim_at_the_width(cli):
    words = "put", "exercise=2", *WORDS[1:], "experiment=auto", "train.rounds=2", "train.steps=16"
    assert cli("train", *words, "evaluation.points=4096", "hydra.run.dir=run")[0] == 0
    first = deepobstacle.load("run").report
    assert first["rounds"] == 2 and first["tolerance"] == 0.002 and not first["tolerance_reached"]
    tolerance = 0.6 * first["relative_width"]
    assert cli("refine", "run", f"train.tolerance={tolerance}", "train.rounds=4")[0] == 0
    second = deepobstacle.load("run-refined").report
    assert second["relative_width"] <= tolerance and second["paths"] > first["paths"]
    assert "does not apply" in cli("refine", "run", "architecture.grid_nodes=9")[2]


def test_a_sweep_and_its_comparison(cli):
    words = "put", "exercise=2", *WORDS, "process.start=30,50", "hydra.sweep.dir=sweep"
    status, output, _ = cli("train", "-m", *words)
    assert status == 0 and "rel. width" in output and "H¹" not in output
    assert cli("compare", "sweep", "--csv", "c.csv")[0] == 0
    rows = list(csv.DictReader(Path("c.csv").read_text().splitlines()))
    assert [row["process.start"] for row in rows] == ["30", "50"]
    assert np.diff([float(row["value"]) for row in rows]) < 0
