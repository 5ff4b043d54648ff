"""Two real processes on loopback."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import torch

import deepobstacle
from deepobstacle.problem.streams import Stream
from deepobstacle.training.gradient import accumulate
from deepobstacle.training.ranks import Ranks
from tests.support import TINY, assert_same_run, setup_of, trainer_of

ROOT = Path(__file__).parent.parent
OVERRIDES = "d=5", "dtype=float64", "train.points=128", "train.steps=1", "optimizer.clip=null"

ONE_STEP = f"""
import sys, torch
sys.path.insert(0, {str(ROOT)!r})
from deepobstacle.training.ranks import Ranks
from tests.support import setup_of
ranks = Ranks.join(torch.device("cpu"))
trainer = setup_of(None, *{OVERRIDES!r}).trainer(torch.device("cpu"), ranks)
trainer.advance()
torch.save([parameter.grad for parameter in trainer.ansatz.parameters()], f"rank{{ranks.rank}}.pt")
"""

KILLED = """
import os, signal, sys
from deepobstacle.cli.main import main
from deepobstacle.training.loop import Trainer
advance = Trainer.advance
def dying(self, *arguments):
    if self.step == 64 and os.environ["RANK"] == "1":
        os.kill(os.getpid(), signal.SIGKILL)
    return advance(self, *arguments)
Trainer.advance = dying
sys.exit(main(sys.argv[1:]))
"""

SOLVE = f"""
import json, os, deepobstacle
solution = deepobstacle.solve("string", *{TINY!r}, directory="run")
with open(f"rank{{os.environ['RANK']}}.json", "w") as file:
    json.dump([solution([[0.3]]).tolist(), solution.report], file)
"""


def torchrun(*words):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = [
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    return subprocess.run(
        [sys.executable, *launcher, *words], capture_output=True, text=True, timeout=300
    )


def test_gradient_equals_that_of_one_process_on_the_joined_batch():
    Path("step.py").write_text(ONE_STEP)
    result = torchrun("step.py")
    assert result.returncode == 0, result.stderr
    trainer = trainer_of(setup_of(None, *OVERRIDES))
    halves = [trainer.sampler.draw(1, 64, Stream(0, "train", 0, 0, rank)) for rank in range(2)]
    assert not torch.equal(halves[0].x, halves[1].x) and trainer.loss.settings.log
    log_weight = torch.cat([half.log_weight for half in halves]) - torch.tensor(2.0).double().log()
    joined = trainer.ansatz.prepare(torch.cat([half.x for half in halves]), log_weight)
    accumulate(trainer.ansatz, trainer.loss, [joined], 0.0, Ranks())
    for rank in range(2):
        torch.testing.assert_close(
            torch.load(f"rank{rank}.pt"), [p.grad for p in trainer.ansatz.parameters()]
        )


def test_a_run_that_is_killed_in_its_second_round_resumes():
    rounds = ["experiment=auto", "train.rounds=2", "train.tolerance=1e-9", "train.steps=32"]
    words = ["train", *TINY, *rounds, "train.checkpoint_seconds=0"]
    result = torchrun("-m", "deepobstacle", *words)
    (whole,) = Path("outputs").glob("*/*")
    assert result.returncode == 0 and result.stdout.count("Verdict") == 1, result.stderr
    Path("killed.py").write_text(KILLED)
    assert torchrun("killed.py", *words, "hydra.run.dir=cut").returncode != 0
    result = torchrun("-m", "deepobstacle", "resume", "cut")
    assert result.returncode == 0 and "Resuming at step" in result.stdout, result.stderr
    assert_same_run(whole, Path("cut"))


def test_solve_returns_the_trained_solution_on_every_rank():
    Path("solve.py").write_text(SOLVE)
    result = torchrun("solve.py")
    assert result.returncode == 0, result.stderr
    stored = deepobstacle.load("run")
    assert stored.report["status"] == "finished"
    for rank in range(2):
        seen = json.loads(Path(f"rank{rank}.json").read_text())
        assert seen == [stored([[0.3]]).tolist(), stored.report]
