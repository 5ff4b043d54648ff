import gc
import subprocess
import sys
from pathlib import Path

from tests.support import TINY

PROGRAM = """
import gc, sys
from deepobstacle.cli.main import main
assert main() == 0 and gc.isenabled()
print(*sys.modules)
"""


def test_predict_loads_only_what_it_needs(cli):
    assert cli("train", *TINY, "hydra.run.dir=run")[0] == 0
    Path("points.csv").write_text("0,0\n")
    command = [sys.executable, "-c", PROGRAM, "predict", "run", "points.csv"]
    loaded = set(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split())
    assert "torch" in loaded
    slow = {"scipy.special", "scipy.optimize", "scipy.ndimage", "matplotlib", "hydra"}
    assert not loaded & slow


def test_a_calling_program_keeps_its_collector(cli, ball_run):
    frozen = gc.get_freeze_count()
    assert cli("eval", ball_run, "--points", "1024")[0] == 0
    assert gc.isenabled() and gc.get_freeze_count() == frozen
