"""Opening a run, to use its answer."""

from dataclasses import dataclass
from typing import Any

from deepobstacle.analysis.assess import Report
from deepobstacle.runs.base import BaseSetup, Functions
from deepobstacle.runs.kinds import stored_setup
from deepobstacle.store.directory import RunDirectory
from deepobstacle.training.history import History


@dataclass
class SavedRun:
    """A run as its checkpoint has it. Reading takes no lock, so the run may still be training."""

    directory: RunDirectory
    setup: BaseSetup
    status: str
    step: int
    curves: dict[str, Any]
    final: Report

    def described(self, report: Report) -> Report:
        return report | {"status": self.status, "steps": self.step}


def open_run(directory: RunDirectory, functions: Functions | None = None) -> SavedRun:
    with directory.reading("checkpoint") as tree:
        setup = stored_setup(tree, functions)
        history = History(setup.terms)
        history.restore(tree)
        return SavedRun(
            directory,
            setup,
            str(tree["status"]),
            int(tree["step"]),
            history.state(),
            dict(tree["final"]),
        )
