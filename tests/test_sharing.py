"""A run directory on a file system without locks, and with readers that hold its files."""

import errno
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from deepobstacle import InputError, RunError, load
from deepobstacle.runs.records import read_records
from deepobstacle.store import atomic, lock
from deepobstacle.store.directory import RunDirectory
from tests.support import TINY, assert_same_run

LEASE = Path("run/.lease")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_locks(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr("fcntl.flock", flock)


def leave_lease(age=0, **changes):
    """As a process does that is killed."""
    with RunDirectory("run").writing():
        holder = json.loads(LEASE.read_text())
    LEASE.write_text(json.dumps(holder | changes))
    os.utime(LEASE, (time.time() - age,) * 2)


def write():
    with (directory := RunDirectory("run")).writing():
        directory.write("results", {"status": "running"})


def test_without_locks_there_is_still_one_writer(no_locks):
    with RunDirectory("run").writing(), pytest.raises(InputError, match="already writing"):
        write()
    write()
    assert [path.name for path in Path("run").iterdir()] == ["results.h5"]


def test_a_lease_ends_with_its_process_on_this_host(no_locks):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    leave_lease(pid=ended.pid)
    write()
    assert not LEASE.exists()


def test_a_lease_of_another_host_runs_out(no_locks):
    leave_lease(host="node7", age=10)
    with pytest.raises(InputError, match=r"on node7.*try again in \d+ s, or delete run/.lease"):
        write()
    os.utime(LEASE, (time.time() - 100,) * 2)
    write()
    assert not LEASE.exists()


def test_a_lease_is_renewed_and_its_loss_is_noticed(no_locks, monkeypatch):
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 0.01)
    with (directory := RunDirectory("run")).writing():
        os.utime(LEASE, (0, 0))
        assert any(time.sleep(0.01) or LEASE.stat().st_mtime for _ in range(3000))
        LEASE.write_text("another")
        with pytest.raises(RunError, match="taken over"):
            directory.write("results", {})
    assert LEASE.read_text() == "another" and not directory.results.exists()


@pytest.fixture
def held(monkeypatch):
    """How many more times each file refuses to be replaced, as on Windows while it is open."""
    refusals, replace = {}, os.replace

    def windows(source, target):
        if os.path.exists(target) and refusals.get(Path(target).name, 0) > 0:
            refusals[Path(target).name] -= 1
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", windows)
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0, 0))
    return refusals


def test_training_survives_readers(cli, held, caplog):
    words = "train", "string", *TINY, "train.checkpoint_seconds=0"
    held |= {"checkpoint.h5": 6, "checkpoint.new.h5": 4, "results.h5": 2}
    assert cli(*words, "hydra.run.dir=brief")[0] == 0
    assert not any(held.values()) and not list(Path("brief").glob("*.new.h5"))
    held |= {"checkpoint.h5": 10**6, "results.h5": 10**6}
    assert cli(*words, "hydra.run.dir=long")[0] == 0
    assert "checkpoint.new.h5" in caplog.text
    assert load("long").report["status"] == "finished"
    assert [record.status for record in read_records(Path("long"))] == ["finished"]
    held.clear()
    os.replace("long/checkpoint.new.h5", "long/checkpoint.h5")
    assert_same_run(Path("brief"), Path("long"))
