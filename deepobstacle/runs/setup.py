"""From a config, or from a checkpoint, to the objects of a run."""

import copy
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import torch

from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.assess import Report, assess, uniform_error
from deepobstacle.analysis.verdict import verdict
from deepobstacle.config.checks import flatten, to_config
from deepobstacle.config.schema import PYTHON_FUNCTION, Config
from deepobstacle.config.source import FUNCTION_KEYS
from deepobstacle.errors import InputError
from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.build import build_ansatz, check_method
from deepobstacle.method.functionals.losses import LOSSES
from deepobstacle.method.sampling.sampler import Sampler
from deepobstacle.method.survey.survey import Survey, smoothed, survey
from deepobstacle.problem.build import build_problem
from deepobstacle.problem.checks import check_problem
from deepobstacle.problem.tables.spline import Table
from deepobstacle.runs.tables import name_tables, read_tables, with_checksums
from deepobstacle.store.directory import RunDirectory
from deepobstacle.training.history import History
from deepobstacle.training.loop import Trainer
from deepobstacle.training.ranks import Ranks

Functions = Mapping[str, Any]
"""What was given from Python and has no place in a config: functions and arrays, by key."""


class Setup:
    """A problem with its survey. `answer` starts with the starting weights."""

    def __init__(
        self,
        config: Config,
        functions: Functions | None = None,
        known: Survey | None = None,
        tables: Mapping[str, Table] | None = None,
    ):
        """`known` and `tables` are those of a stored run. Without them, files are read."""
        keys = _problem_keys(config, functions or {})
        labels = name_tables(keys)
        self.tables = read_tables(keys, labels, functions or {}) if tables is None else tables
        self.config = with_checksums(config, self.tables) if tables is None else config
        self.problem, exact = build_problem(keys, self.tables)
        if known is None:
            check_problem(self.problem, exact)
            known = survey(self.problem)
            check_method(self.problem, known.unit, config.architecture, config.loss)
        self.survey, self._smoothed = known, smoothed(self.problem, known)
        self.loss = LOSSES[config.loss.functional](config.loss)
        if config.train.tolerance is not None and not self.loss.has_flux:
            raise InputError(
                "train.tolerance needs the error bound, which only a loss with a flux has."
            )
        self.answer = Answer(
            self.problem, exact, known, self._ansatz(), self.loss.has_flux, self.loss.constrained
        )

    @staticmethod
    def from_checkpoint(tree: Mapping[str, Any], functions: Functions | None = None) -> "Setup":
        config = to_config(json.loads(tree["config"]))
        tables = {table["name"]: Table.restore(table) for table in tree.get("tables", [])}
        setup = Setup(config, functions, Survey.restore(tree["survey"]), tables)
        setup.take_weights(tree["weights"])
        if "grid" in tree:
            from deepobstacle.method.grid.correction import Correction

            setup.answer.correction = Correction.restore(tree["grid"])
        return setup

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs besides the config and the trainer's state."""
        tables = [{"name": name} | table.state() for name, table in self.tables.items()]
        state = {"survey": self.survey.state()} | ({"tables": tables} if tables else {})
        grid = self.answer.correction
        return state if grid is None else state | {"grid": grid.state()}

    def with_config(self, config: Config) -> "Setup":
        """The same problem and survey under other settings, with starting weights."""
        other = copy.copy(self)
        other.config = replace(config, tables=self.config.tables)
        other.answer = replace(self.answer, ansatz=other._ansatz(), correction=None)
        return other

    def take_weights(self, weights: Mapping[str, Any]) -> None:
        self.answer.ansatz.load_state_dict(weights)
        self.answer.correction = None

    def conclude(self, purpose: int, step: int) -> Report:
        """Makes the best answer of the weights at that step, and reports on it."""
        config, settings = self.config, self.config.architecture
        nodes = settings.nodes_for(config.d, min(step, config.train.steps) * config.train.points)
        if nodes and self.answer.has_flux:
            from deepobstacle.analysis.finish import best_correction  # slow to import

            answer = self.answer
            answer.correction = best_correction(answer, nodes, settings.grid_above, config.seed)
        return self.report(purpose, step)

    def _ansatz(self) -> Ansatz:
        return build_ansatz(self._smoothed, self.survey, self.config.architecture, self.config.seed)

    def trainer(self, device: torch.device, ranks: Ranks) -> Trainer:
        config = self.config
        ansatz = self._ansatz().to(device, getattr(torch, config.dtype))
        sampler = Sampler(self.problem.domain, self.survey, config.sampler, device)
        loss = type(self.loss)(config.loss)
        return Trainer(ansatz, loss, sampler, config.optimizer, config.train, config.seed, ranks)

    def uniform_error(self) -> dict[str, float]:
        points = self.config.evaluation.uniform_points
        if not points or self.answer.exact is None:
            return {}
        return {"uniform_l2_error": uniform_error(self.answer, points, self.config.seed)}

    def report(self, *label: int, points: int | None = None) -> Report:
        """The answer's errors, bound and verdict, on the points that the label selects."""
        settings = self.config.evaluation
        report = assess(
            self.answer, points or settings.points, settings.confidence, self.config.seed, *label
        )
        return report | self.uniform_error() | verdict(report)


@dataclass
class SavedRun:
    """A run as its checkpoint has it. Reading takes no lock, so the run may still be training."""

    directory: RunDirectory
    setup: Setup
    status: str
    step: int
    curves: dict[str, Any]
    final: Report

    def described(self, report: Report) -> Report:
        return report | {"status": self.status, "steps": self.step}


def open_run(directory: RunDirectory, functions: Functions | None = None) -> SavedRun:
    with directory.reading("checkpoint") as tree:
        setup = Setup.from_checkpoint(tree, functions)
        history = History(setup.loss.names)
        history.restore(tree)
        return SavedRun(
            directory,
            setup,
            str(tree["status"]),
            int(tree["step"]),
            history.state(),
            dict(tree["final"]),
        )


def _problem_keys(config: Config, functions: Functions) -> dict[str, Any]:
    keys = asdict(config)
    flat = flatten(keys)
    for key in FUNCTION_KEYS:
        if flat.get(key) != PYTHON_FUNCTION:
            continue
        if key not in functions:
            raise InputError(
                f"{key.removesuffix('.formula')} was a Python function, and a run stores no code. "
                "Open this run from Python, with deepobstacle.load(run, problem)."
            )
        parent, _, name = key.rpartition(".")
        (keys[parent] if parent else keys)[name] = functions[key]
    return keys
