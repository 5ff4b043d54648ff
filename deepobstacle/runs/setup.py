"""The objects of a run that solves a differential equation."""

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
from deepobstacle.analysis.answer import Answer
from deepobstacle.analysis.assess import Monitor, Report, assess, uniform_error
from deepobstacle.analysis.integrands import in_user_units
from deepobstacle.analysis.measures import ERRORS
from deepobstacle.analysis.totals import totals_of
from deepobstacle.analysis.verdict import verdict
from deepobstacle.analysis.view import View
from deepobstacle.config.checks import to_config
from deepobstacle.config.schema import Config
from deepobstacle.errors import InputError
from deepobstacle.method.ansatz.base import Ansatz
from deepobstacle.method.ansatz.build import build_ansatz, check_method, windows_of
from deepobstacle.method.functionals.losses import LOSSES
from deepobstacle.method.sampling.balance import with_net_load
from deepobstacle.method.sampling.sampler import Sampler
from deepobstacle.method.survey.survey import Survey, smoothed, survey
from deepobstacle.problem.build import build_problem
from deepobstacle.problem.change import Change, choose_change
from deepobstacle.problem.checks import check_problem
from deepobstacle.problem.initial_checks import check_initial
from deepobstacle.problem.operator_checks import check_operator
from deepobstacle.problem.tables.spline import Table
from deepobstacle.runs.base import BaseSetup, Functions, Values, problem_keys
from deepobstacle.runs.tables import (
    name_tables,
    read_tables,
    stored_tables,
    tables_state,
    with_checksums,
)
from deepobstacle.training.loop import Trainer
from deepobstacle.training.ranks import Ranks


class Setup(BaseSetup):
    """A problem with its survey. `answer` starts with the starting weights."""

    measures = ERRORS

    def __init__(
        self,
        config: Config,
        functions: Functions | None = None,
        known: Survey | None = None,
        tables: Mapping[str, Table] | None = None,
        change: Change | None = None,
    ):
        """`known`, `tables` and `change` are a stored run's. Without them, files are read."""
        keys = problem_keys(config, functions or {})
        labels = name_tables(keys)
        self.tables = read_tables(keys, labels, functions or {}) if tables is None else tables
        self.config = with_checksums(config, self.tables) if tables is None else config
        self.stated, self._exact = build_problem(keys, self.tables)
        if known is None:
            check_operator(self.stated)
            change = choose_change(self.stated)
            if change.matrix is not None:  # after it, rounding may hide an obstacle on a line
                check_problem(self.stated, None)
        change = change or Change()
        self.problem = change.problem(self.stated)
        exact = self._exact and change.function(self._exact, config.d)
        if known is None:
            check_problem(self.problem, exact)
            check_initial(self.problem)
            known = with_net_load(self.problem, survey(self.problem, change.frame))
            check_method(self.problem, known.unit, config.architecture, config.loss)
        self.survey, self._smoothed = known, smoothed(self.problem, known)
        self.loss = LOSSES[config.loss.functional](config.loss)
        if config.train.tolerance is not None and not self.loss.has_flux:
            raise InputError(
                "train.tolerance needs the error bound, which only a loss with a flux has."
            )
        self.answer = Answer(
            self.problem,
            exact,
            known,
            self._ansatz(),
            self.loss.has_flux,
            self.loss.constrained,
            change=change,
        )
        self._monitor: Monitor | None = None

    @classmethod
    def from_checkpoint(cls, tree: Mapping[str, Any], functions: Functions | None = None) -> Self:
        config = to_config(json.loads(tree["config"]))
        tables = stored_tables(tree)
        change = Change.restore(tree["change"]) if "change" in tree else None
        setup = cls(config, functions, Survey.restore(tree["survey"]), tables, change)
        setup.take_weights(tree["weights"])
        if "grid" in tree:
            from deepobstacle.method.grid.correction import Correction

            setup.answer.correction = Correction.restore(tree["grid"])
        return setup

    def state(self) -> dict[str, Any]:
        state = {"survey": self.survey.state()} | tables_state(self.tables)
        state["change"], grid = self.answer.change.state(), self.answer.correction
        return state if grid is None else state | {"grid": grid.state()}

    @property
    def view(self) -> View:
        return View(self.answer, self.stated, self._exact)

    @property
    def timed(self) -> bool:
        return self.problem.duration is not None

    @property
    def terms(self) -> tuple[str, ...]:
        return self.loss.names

    @property
    def loss_unit(self) -> float:
        return min(in_user_units(self.answer, 1.0, 1), 1e154) ** 2

    @property
    def parameters(self) -> int:
        return sum(parameter.numel() for parameter in self.answer.ansatz.parameters())

    @property
    def has_bound(self) -> bool:
        return self.loss.has_flux

    def with_config(self, config: Config) -> Self:
        other = copy.copy(self)
        other.config = replace(config, tables=self.config.tables)
        other.answer = replace(self.answer, ansatz=other._ansatz(), correction=None)
        other._monitor = None
        return other

    def take_weights(self, weights: Mapping[str, Any]) -> None:
        self.answer.ansatz.load_state_dict(weights)
        self.answer.correction = None

    def conclude(self, purpose: int, step: int) -> Report:
        config, settings = self.config, self.config.architecture
        nodes = settings.nodes_for(config.d, min(step, config.train.steps) * config.train.points)
        if nodes and self.answer.has_flux and not self.timed:
            from deepobstacle.analysis.finish import best_correction  # slow to import

            answer = self.answer
            answer.correction = best_correction(answer, nodes, settings.grid_above, config.seed)
        return self.report(purpose, step)

    def _ansatz(self) -> Ansatz:
        return build_ansatz(self._smoothed, self.survey, self.config.architecture, self.config.seed)

    def trainer(self, device: torch.device, ranks: Ranks) -> Trainer:
        config = self.config
        ansatz = self._ansatz().to(device, getattr(torch, config.dtype))
        sampler = Sampler(
            self.problem.domain, self.survey, config.sampler, device, self.problem.sides
        )
        loss = type(self.loss)(config.loss)
        train, windows = config.train, windows_of(self.survey, config.architecture)
        train = replace(train, points=windows * train.points, chunk=windows * train.chunk)
        return Trainer(ansatz, loss, sampler, config.optimizer, train, config.seed, ranks)

    def uniform_error(self) -> dict[str, float]:
        points = self.config.evaluation.uniform_points
        if not points or self.answer.exact is None:
            return {}
        return {"uniform_l2_error": uniform_error(self.answer, points, self.config.seed)}

    def report(self, *label: int, points: int | None = None) -> Report:
        """The answer's errors, bound and verdict, on the points that the label selects."""
        settings = self.config.evaluation
        points, seed = points or settings.points, self.config.seed
        report = assess(self.answer, points, settings.confidence, seed, *label)
        if self.timed:
            report["windows"] = windows_of(self.survey, self.config.architecture)
        return report | self._totals(points, *label) | self.uniform_error() | verdict(report)

    def completed(self, stored: Report) -> Report:
        if stored and "contact_force" not in stored:  # of an earlier release
            return stored | self._totals(self.config.evaluation.points, 1, 0)
        return super().completed(stored)

    def _totals(self, points: int, *label: int) -> Report:
        return totals_of(self.answer, points, self.config.seed, *label)

    def measure(self) -> dict[str, float]:
        if self._monitor is None:
            points = min(2048, self.config.evaluation.points // 8)
            self._monitor = Monitor(self.answer, points, self.config.seed)
        return self._monitor.measure() | self.uniform_error()

    def at(self, x: Tensor) -> Values:
        return self.view.at(x)

    def columns(self, values: Values) -> Values:
        absent = values["contact"] - torch.inf  # which is NaN outside the domain
        obstacle = values.get("obstacle", values.get("upper_obstacle", absent))
        columns = {"u": values["u"], "obstacle": obstacle}
        return columns | {name: values[name] for name in ("multiplier", "contact")}

    def cautions(self, values: Values) -> list[str]:
        untimely = values.get("untimely", torch.zeros_like(values["u"])) == 1
        places = {"the domain": values["contact"].isnan() & ~untimely}
        places[f"the duration, 0 ≤ t ≤ {self.duration or 0:g}"] = untimely
        return [
            f"{int(rows.sum())} of {len(rows)} points lie outside {place}; their values are nan."
            for place, rows in places.items()
            if rows.any()
        ]

    def draw(self, curves: Mapping[str, Any], report: Report, album: Album) -> list[Path]:
        with startup.loading():  # matplotlib is slow to import
            from deepobstacle.analysis.figures import draw_run

        return draw_run(self.view, curves, report, album)

    @property
    def extra_pictures(self) -> Mapping[str, Callable[[Album], Path]]:
        from deepobstacle.analysis.figures import extra_pictures

        return extra_pictures(self.view)

    @property
    def duration(self) -> float | None:
        return self.view.problem.duration

    def exporter(self, resolution: int | None) -> Callable[[float | None], bytes]:
        from deepobstacle.analysis.export import Exporter

        return Exporter(self.view, resolution)
