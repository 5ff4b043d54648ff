"""No run is lost: signals, kills, full disks, divergence, and files from elsewhere."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch

import deepobstacle
from deepobstacle.cli.progress import Lines
from deepobstacle.method.functionals.losses import LeastSquares
from deepobstacle.resources import examples
from tests.support import COMMAND, TINY, arrays, assert_same_run

WORDS = [*TINY, "train.steps=128"]
FORMAT_1 = Path(__file__).parent / "data" / "format1"


def contents(directory):
    return {path: path.is_file() and path.read_bytes() for path in Path(directory).rglob("*")}


def interrupt_at(monkeypatch, when, number=signal.SIGTERM):
    def update(self, step, *rest):
        if step == when:
            signal.raise_signal(number)

    monkeypatch.setattr(Lines, "update", update)


@pytest.mark.parametrize(
    "variant",
    [
        ["optimizer=adam", "sampler=adaptive", "d=6"],
        ["optimizer=soap", "sampler=mixture", "d=6"],
        ["optimizer=lbfgs", "sampler=uniform", "optimizer.iterations=2", "d=2", "train.steps=80"],
    ],
    ids=str,
)
def test_resume_in_a_new_process_is_bit_identical(cli, monkeypatch, variant):
    shutil.copy(examples()["torsion_ball"], "p.yaml")
    assert cli("train", "p.yaml", *WORDS, *variant, "hydra.run.dir=whole")[0] == 0
    interrupt_at(monkeypatch, 64)
    status, _, error = cli("train", "p.yaml", *WORDS, *variant, "hydra.run.dir=cut")
    assert status == 143 and "step 64" in error and "deepobstacle resume" in error
    os.remove("p.yaml")
    os.rename("cut", "moved")
    subprocess.run([*COMMAND, "resume", "moved"], check=True, capture_output=True)
    assert_same_run(Path("whole"), Path("moved"))


def wait_for_step(path, process):
    deadline = time.monotonic() + 200
    while time.monotonic() < deadline and process.poll() is None:
        if (path / "results.h5").exists():
            with h5py.File(path / "results.h5") as file:
                if file.attrs["step"] > 0:
                    return
        time.sleep(0.02)
    raise AssertionError("the run made no progress")


def test_a_live_run_can_be_read_but_not_written_and_survives_signals(cli):
    words = [
        "train",
        *TINY,
        "train.steps=1000000",
        "train.checkpoint_seconds=0",
        "hydra.run.dir=run",
    ]
    process = subprocess.Popen([*COMMAND, *words], stdout=subprocess.DEVNULL)
    try:
        wait_for_step(Path("run"), process)
        status, _, error = cli("resume", "run")
        assert status == 2 and "Another process" in error
        status, output, error = cli("eval", "run", "--json")
        assert status == 0 and json.loads(output)["status"] == "running" and "not finished" in error
        np.save("p.npy", np.zeros((1, 2)))
        assert cli("predict", "run", "p.npy")[0] == cli("plot", "run")[0] == 0
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    finally:
        process.kill()
    assert deepobstacle.load("run").report["status"] == "interrupted"


KILLED_IN_A_WRITE = """
import os, signal, sys
from deepobstacle.cli.main import main
calls = []
def fsync(descriptor):
    calls.append(descriptor)
    if len(calls) == {call}:
        os.ftruncate(descriptor, 1000)
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = fsync
main(sys.argv[1:])
"""


@pytest.mark.parametrize("call", [5, 6], ids=["checkpoint", "results"])
def test_sigkill_during_a_write(cli, call):
    words = ["train", *WORDS, "train.checkpoint_seconds=0"]
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_IN_A_WRITE.format(call=call), *words, "hydra.run.dir=cut"]
    )
    assert killed.returncode == -signal.SIGKILL and list(Path("cut").glob(".*.tmp"))
    assert len(arrays("cut/results.h5", "training")["training/loss"]) == 32
    assert cli("resume", "cut")[0] == cli(*words, "hydra.run.dir=whole")[0] == 0
    assert_same_run(Path("whole"), Path("cut"))
    assert not list(Path("cut").glob(".*.tmp"))


def test_full_disk(cli, monkeypatch):
    calls = []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) > 4:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, error = cli("train", *WORDS, "train.checkpoint_seconds=0", "hydra.run.dir=run")
    assert status == 1 and "No space left" in error
    assert deepobstacle.load("run").report["steps"] == 32
    assert cli("resume", "run")[0] == 0 and deepobstacle.load("run").report["steps"] == 128


def poison(monkeypatch, times):
    original, left = LeastSquares.integrands, [times]

    def integrands(self, ansatz, batch, progress):
        terms = original(self, ansatz, batch, progress)
        if progress == 70 / 128 and left[0]:
            left[0] -= 1
            return terms * torch.tensor([1, torch.nan, 1, 1])[:, None]
        return terms

    monkeypatch.setattr(LeastSquares, "integrands", integrands)


@pytest.mark.parametrize("optimizer", ["adam", "soap"])
def test_a_non_finite_loss_goes_back_with_a_smaller_rate(cli, monkeypatch, optimizer):
    poison(monkeypatch, 1)
    status, _, error = cli("train", *WORDS, f"optimizer={optimizer}", "hydra.run.dir=run")
    curves = arrays("run/results.h5", "training")
    assert status == 0 and "Going back to step 32" in error
    assert (
        curves["training/step"].tolist() == list(range(1, 129))
        and np.isfinite(curves["training/loss"]).all()
    )
    assert curves["training/learning_rate"][64] == pytest.approx(0.01 * 0.5 / 2)


def test_recoveries_are_bounded(cli, monkeypatch):
    poison(monkeypatch, 100)
    status, _, error = cli("train", *WORDS, "train.recoveries=2", "hydra.run.dir=run")
    assert status == 1 and error.count("Going back") == 2
    assert "error: At step 71, the loss term 'flux'" in error
    report = deepobstacle.load("run").report
    assert report["status"] == "failed" and np.isfinite(report["h1_error_bound"])


@pytest.mark.parametrize("optimizer", ["adam", "soap", "lbfgs"])
def test_real_divergence_fails_cleanly(cli, optimizer):
    status, _, error = cli(
        "train", *WORDS, f"optimizer={optimizer}", "optimizer.lr=1e30", "train.recoveries=1"
    )
    assert status == 1 and "non-finite" in error


def truncate(path):
    path.write_bytes(path.read_bytes()[:3000])


def foreign(path):
    with h5py.File(path, "w") as file:
        file["temperature"] = [1.0]


def edit(change):
    def apply(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return apply


def configured(**keys):
    return edit(
        lambda file: file.attrs.update(config=json.dumps(json.loads(file.attrs["config"]) | keys))
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (truncate, "truncated"),
        (foreign, "not a deepobstacle checkpoint"),
        (os.remove, "not a run directory"),
        (
            edit(lambda file: file.attrs.update(format_version=2)),
            "format version 2, which is newer",
        ),
        (edit(lambda file: file.pop("weights")), "damaged"),
        (edit(lambda file: file.update(extra=h5py.ExternalLink("other.h5", "/"))), "is a link"),
        (configured(optimizer={"_target_": "os.mkdir"}), "optimizer._target_: unknown key"),
        (configured(force="${oc.env:HOME}"), "'$' is not allowed"),
    ],
    ids=range(8),
)
def test_damaged_or_hostile_files_get_a_clear_message(cli, damage, message):
    shutil.copytree(FORMAT_1, "run")
    damage(Path("run/checkpoint.h5"))
    for verb in ("eval", "resume"):
        status, _, error = cli(verb, "run")
        assert status == 2 and message in error, error


@pytest.mark.parametrize("name", sorted(path.name for path in FORMAT_1.parent.glob("format1*")))
def test_format_1_evaluates_and_resumes(cli, name):
    """These directories were written by the first release. Never regenerate them."""
    shutil.copytree(FORMAT_1.parent / name, "run")
    expected = json.loads(Path("run/expected.json").read_text())
    solution = deepobstacle.load("run")
    np.testing.assert_allclose(solution(expected["points"]), expected["u"], rtol=1e-6)
    before = solution.report
    assert before["status"] == "interrupted" and before["h1_error_bound"] == pytest.approx(
        expected["bound"], rel=0.3
    )
    assert cli("resume", "run")[0] == 0
    after = deepobstacle.load("run").report
    assert after["status"] == "finished" and after["h1_error_bound"] < before["h1_error_bound"]


def test_history_stays_bounded():
    from deepobstacle.training.history import History

    history = History(("term",))
    for step in range(1, 100_001):
        history.add_step(step, [float(step)], 0.1)
    assert history.steps["step"] == list(range(1, 100_001, 8)) == history.steps["loss"]
