import pytest
import torch
from hypothesis import settings

from deepobstacle.cli.main import main
from tests.support import TINY

torch.set_num_threads(1)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=150, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process. Returns its status, output and error output."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def ball_run(tmp_path_factory):
    """A finished run of the paper's ball in the plane, with its figures. Do not change it."""
    path = tmp_path_factory.mktemp("ball") / "run"
    words = ["train", "d=2", *TINY, "train.steps=400", "train.points=256", "architecture.width=32"]
    assert (
        main([*words, "evaluation.figures=true", "evaluation.points=8192", f"hydra.run.dir={path}"])
        == 0
    )
    return path
