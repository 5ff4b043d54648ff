import csv
import json
import math
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
import yaml

import deepobstacle
from deepobstacle.cli import sweep, train
from deepobstacle.cli.progress import Lines
from tests.support import COMMAND, TINY, assert_same_run
from tests.test_durability import contents


def test_a_failed_job_is_recorded_and_the_others_go_on(cli, monkeypatch):
    returned, job = [], train.job
    monkeypatch.setattr(train, "job", lambda *arguments: returned.append(job(*arguments)))
    status, output, _ = cli("train", "-m", "d=0,1", "seed=0,1", *TINY, "hydra.sweep.dir=sweep")
    assert status == 1 and "2 of 4 jobs finished" in output
    assert all(f"d={d} seed={seed}" in output for d in (0, 1) for seed in (0, 1))
    assert "d must be" in json.loads(Path("sweep/0/failure.json").read_text())["message"]
    assert returned[::3] == [math.inf, deepobstacle.load("sweep/3").report["h1_error_bound"]]
    assert "0 of 2" in cli("compare", "sweep")[1]
    assert cli("train", "-m", "d=1,2", "hydra.sweep.dir=sweep")[0] == 2


OPTUNA = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.sampler.seed=0"]


def test_optuna_minimises_the_bound_and_keeps_out_of_a_used_directory(cli):
    words = ["train", "string", "-m", *TINY, "hydra.sweep.dir=sweep"]
    search = [*OPTUNA, "optimizer.lr=interval(0.001,0.1)"]
    status, output, _ = cli(*words, *search)
    assert status == 0 and "3 of 3 jobs finished" in output
    bounds = {deepobstacle.load(f"sweep/{job}").report["h1_error_bound"] for job in range(3)}
    best = yaml.safe_load(Path("sweep/optimization_results.yaml").read_text())["best_value"]
    assert len(bounds) == 3 and best == min(bounds)
    before = contents("sweep")
    for sweeper in (search, ["seed=0,1"]):
        status, _, error = cli(*words, *sweeper)
        assert status == 2 and "already holds" in error and contents("sweep") == before


@pytest.mark.parametrize("sweeper", [[], OPTUNA], ids=["basic", "optuna"])
@pytest.mark.parametrize(
    "left", ["checkpoint.h5", "a/b/results.h5", "7/failure.json", "optimization_results.yaml"]
)
def test_any_used_directory_is_refused_untouched(cli, sweeper, left):
    Path("used", left).parent.mkdir(parents=True)
    Path("used", left).write_text("earlier work")
    before = contents("used")
    assert cli("train", "-m", "seed=0,1", *TINY, *sweeper, "hydra.sweep.dir=used")[0] == 2
    assert contents("used") == before


def test_a_job_that_finds_its_directory_taken_counts_as_failed(cli):
    status, output, _ = cli(
        "train", "-m", "d=1", "seed=0,1", *TINY, "hydra.sweep.dir=sweep", "hydra.sweep.subdir=same"
    )
    assert status == 1 and "1 of 2 jobs finished" in output and "already holds a run" in output
    assert not Path("sweep/same/failure.json").exists()


def test_compare(cli):
    assert (
        cli(
            "train",
            "torsion",
            "-m",
            "force='+5','-x'",
            "seed=0,1,2",
            *TINY,
            "hydra.sweep.dir=sweep",
        )[0]
        == 0
    )
    status, output, _ = cli("compare", "sweep", "sweep/0", "--csv", "table.csv")
    assert status == 0 and "3 of 3" in output and Path("sweep/compare.png").stat().st_size > 5000
    with open("table.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["force"] for row in rows] == ["'+5", "'-x"] and "seed" not in rows[0]
    bounds = sorted(deepobstacle.load(f"sweep/{job}").report["h1_error_bound"] for job in range(3))
    assert [float(rows[0][f"h1_error_bound{suffix}"]) for suffix in ("_min", "", "_max")] == bounds
    assert cli("compare", "nowhere")[0] == 2


@pytest.mark.parametrize(
    "launcher",
    [["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], ["hydra/launcher=submitit_local"]],
    ids=["joblib", "submitit"],
)
def test_launchers(cli, launcher):
    words = ["train", "torsion_ball", *TINY]
    result = subprocess.run(
        [*COMMAND, *words, "-m", "d=4,0", *launcher, "hydra.sweep.dir=sweep"],
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1 and "1 of 2 jobs finished" in result.stdout, result.stderr
    assert cli(*words, "d=4", "hydra.run.dir=alone")[0] == 0
    assert_same_run(Path("alone"), Path("sweep/0"))
    with h5py.File("sweep/0/results.h5") as file:
        assert bool(file["origin"].attrs["job"]) == ("submitit" in launcher[0])


def test_a_requeued_job_resumes(cli, monkeypatch):
    words = ["train", *TINY, "train.steps=128"]
    assert cli(*words, "hydra.run.dir=whole")[0] == 0
    monkeypatch.setattr(sweep, "scheduler_job", lambda launcher: "17_0")
    # Slurm warns with SIGTERM; then submitit requeues the job and exits from a signal handler.
    previous = signal.signal(signal.SIGUSR2, lambda *_: sys.exit(-1))
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        signals = {32: signal.SIGTERM, 96: signal.SIGUSR2}
        patch.setattr(
            Lines,
            "update",
            lambda _, step, *rest: step in signals and signal.raise_signal(signals[step]),
        )
        cli(*words, "hydra.run.dir=job")
    signal.signal(signal.SIGUSR2, previous)
    monkeypatch.setattr(sweep, "scheduler_job", lambda launcher: "another job")
    assert cli(*words, "hydra.run.dir=job")[0] == 2
    monkeypatch.setattr(sweep, "scheduler_job", lambda launcher: "17_0")
    status, output, _ = cli(*words, "hydra.run.dir=job")
    assert status == 0 and "Resuming at step 32" in output
    assert_same_run(Path("whole"), Path("job"))


def test_slurm_config_composes(cli):
    status, output, _ = cli(
        "train", "hydra/launcher=slurm", "--cfg", "hydra", "-p", "hydra.launcher"
    )
    assert status == 0 and "SlurmLauncher" in output and "max_num_timeout: 10" in output
