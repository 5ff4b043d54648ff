"""The objects of a run that solves a stopping problem."""

import copy
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor

from deepobstacle import startup
from deepobstacle.analysis.album import Album
from deepobstacle.analysis.assess import Report
from deepobstacle.analysis.stopping.answer import StoppingAnswer
from deepobstacle.analysis.stopping.report import PRICES, assess, measure
from deepobstacle.config import rules
from deepobstacle.config.checks import to_config
from deepobstacle.config.schema import Config
from deepobstacle.config.stopping import PRESETS
from deepobstacle.errors import InputError
from deepobstacle.method.stopping.loss import PathLoss
from deepobstacle.method.stopping.model import StoppingModel
from deepobstacle.method.stopping.paths import PathSampler
from deepobstacle.method.stopping.survey import Survey
from deepobstacle.method.stopping.trial import surveyed
from deepobstacle.problem.stopping.build import build_option, sources_of
from deepobstacle.problem.stopping.correlation import read_matrix
from deepobstacle.problem.streams import Stream
from deepobstacle.problem.tables.entries import names_file
from deepobstacle.problem.tables.spline import Table
from deepobstacle.runs.base import BaseSetup, Functions, Values, problem_keys
from deepobstacle.runs.tables import read_tables, stored_tables, tables_state, with_checksums
from deepobstacle.training.loop import Trainer
from deepobstacle.training.ranks import Ranks

_LEAST_PATHS = 8  # in a step of the training
_RIDGE_STEPS = 4  # times as many, since a grid misses a ridge by the root of its step


class StoppingSetup(BaseSetup):
    measures = PRICES
    presets = BaseSetup.presets / PRESETS
    terms = PathLoss.names
    loss_unit = 1.0
    timed = True

    def __init__(
        self,
        config: Config,
        functions: Functions | None = None,
        known: Survey | None = None,
        tables: Mapping[str, Table] | None = None,
    ):
        """`known` and `tables` are those of a stored run."""
        if config.optimizer.name == "lbfgs":
            raise InputError(
                "optimizer=lbfgs does not apply to optimal stopping, whose loss changes with the "
                "rule. Choose soap or adam."
            )
        if config.process.steps is None:
            raise InputError("process.steps must be a whole number, not null.")
        if names_file(source := config.process.correlation):  # the run keeps its numbers
            matrix = read_matrix(Path(source).expanduser(), config.d)
            config = replace(config, process=replace(config.process, correlation=matrix))
        keys = problem_keys(config, functions or {})
        if tables is None:
            tables = read_tables(keys, {}, functions or {}, sources_of(keys))
            config = with_checksums(config, tables)
        self.config, self._tables = config, tables
        self.option, self.warnings = build_option(keys, tables)
        self.survey = known or surveyed(
            self.option, self.option.schedule(config.process.steps or 1)
        )
        self.model = self._model()
        self._made: StoppingAnswer | None = None

    @property
    def _steps(self) -> int:
        hurried = self.survey.ridged and self.option.dates is None
        return (self.config.process.steps or 1) * (_RIDGE_STEPS if hurried else 1)

    def _model(self) -> StoppingModel:
        config, schedule = self.config, self.option.schedule(self._steps)
        model = StoppingModel(self.option, self.survey, schedule, config.architecture, config.seed)
        return model.to(getattr(torch, config.dtype))

    @classmethod
    def from_checkpoint(cls, tree: Mapping[str, Any], functions: Functions | None = None) -> Self:
        config = to_config(json.loads(tree["config"]))
        setup = cls(config, functions, Survey.restore(tree["survey"]), stored_tables(tree))
        setup.take_weights(tree["weights"])
        return setup

    def state(self) -> dict[str, Any]:
        return {"survey": self.survey.state()} | tables_state(self._tables)

    @property
    def parameters(self) -> int:
        return sum(parameter.numel() for parameter in self.model.parameters())

    def trainer(self, device: torch.device, ranks: Ranks) -> Trainer:
        """The config counts points, and the trainer whole paths."""
        config, model = self.config, self._model().to(device)
        paths, chunk = (
            max(_LEAST_PATHS, points // model.schedule.steps)
            for points in (config.train.points, config.train.chunk)
        )
        train = replace(config.train, points=paths, chunk=chunk)
        sampler = PathSampler(self.option, model.schedule)
        return Trainer(
            model, PathLoss(device), sampler, config.optimizer, train, config.seed, ranks
        )

    def with_config(self, config: Config) -> Self:
        other = copy.copy(self)
        other.config = config
        other.model, other._made = other._model(), None
        return other

    @staticmethod
    def finer(config: Config) -> Config:
        """The width falls only if the assessment's noise and the steps' length fall too."""
        points = min(2 * config.evaluation.points, rules.MOST_EVALUATED)
        steps = min(round(2**0.5 * (config.process.steps or 1)), rules.MOST_TIME_STEPS)
        return replace(
            config,
            evaluation=replace(config.evaluation, points=points),
            process=replace(config.process, steps=steps),
        )

    def take_weights(self, weights: Mapping[str, Any]) -> None:
        self.model.load_state_dict(weights)
        self._made = None

    def measure(self) -> dict[str, float]:
        stream = Stream(self.config.seed, "monitor")
        return measure(self.model, self._steps, self.config.evaluation.points, stream)

    def report(self, *label: int, points: int | None = None) -> Report:
        settings, stream = self.config.evaluation, Stream(self.config.seed, "assess", *label)
        return assess(
            self.model, self._steps, points or settings.points, settings.confidence, stream
        )

    def _answer(self) -> StoppingAnswer:
        if self._made is None:
            model = self._model().double()
            model.load_state_dict(self.model.state_dict())
            self._made = StoppingAnswer(model)
        return self._made

    def at(self, x: Tensor) -> Values:
        return self._answer().at(x)

    def columns(self, values: Values) -> Values:
        return {"u": values["u"], "payoff": values["payoff"], "exercise": values["contact"]}

    def cautions(self, values: Values) -> list[str]:
        count, outside = len(values["u"]), int(values["u"].isnan().sum())
        cautions = []
        if outside:
            cautions.append(
                f"{outside} of {count} points have a time outside 0 to {self.option.horizon:g}, "
                "or a state that the process cannot have; their values are nan."
            )
        if len(far := (values["far"] == 1).nonzero()):
            cautions.append(
                f"{len(far)} of {count} points (the first is point {int(far[0]) + 1}) are far from "
                "where the process goes. The network has seen no such states, so do not trust "
                "their values: train with a process.start near them."
            )
        return cautions

    def draw(self, curves: Mapping[str, Any], report: Report, album: Album) -> list[Path]:
        with startup.loading():  # matplotlib is slow to import
            from deepobstacle.analysis.stopping.figures import draw_run

        return draw_run(self._answer(), curves, report, album)

    def exporter(self, resolution: int | None) -> Callable[[float | None], bytes]:
        raise InputError(
            "export does not apply to optimal stopping, which has no domain to mesh. `deepobstacle "
            "predict` gives the value at any times and states."
        )
