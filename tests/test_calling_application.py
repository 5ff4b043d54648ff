import json
import subprocess
import sys
from pathlib import Path

from tests.support import TINY

APPLICATION = f"""
import json, os
import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobRuntime
from omegaconf import OmegaConf
import deepobstacle

store = ConfigStore.instance()
store.store("config", {{"size": 1}})
store.store("problem", {{"mine": True}}, group="domain")


def state():
    return [
        str(hydra.version.getbase()),
        JobRuntime().get("name"),
        id(GlobalHydra.instance().hydra),
        HydraConfig.get().job.num,
        store.list(""),
        str(store.load("domain/problem.yaml").node),
        OmegaConf.create({{"a": "${{python_version:}}"}}).a,
        os.path.basename(os.getcwd()),
    ]


@hydra.main(None, "config", version_base="1.1")
def main(config):
    OmegaConf.register_new_resolver("python_version", lambda: "mine", replace=True)
    before = state()
    deepobstacle.solve("string", *{TINY})
    try:
        deepobstacle.solve("string", "no_such=1")
    except deepobstacle.InputError:
        print(json.dumps([before, state()]))


main()
"""


def test_solve_leaves_a_multirun_of_an_older_application_as_it_was():
    Path("app.py").write_text(APPLICATION)
    result = subprocess.run(
        [sys.executable, "app.py", "-m", "size=1,2"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    jobs = [json.loads(line) for line in result.stdout.splitlines() if line.startswith("[[")]
    assert [before == after for before, after in jobs] == [True, True]
    # Under version base 1.1, and not under 1.3, each job runs in its own directory.
    assert [(after[0], after[-1]) for _, after in jobs] == [("1.1", "0"), ("1.1", "1")]
