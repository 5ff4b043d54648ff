"""Runs side by side: those that differ only in their seed form one group."""

import csv
import io
import json
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from deepobstacle.analysis.canvas import canvas, literal
from deepobstacle.config.pointers import PROBLEM_KEYS
from deepobstacle.problem.text import inert
from deepobstacle.runs.records import Record, figures_of, measures_of

_PROBLEM_KEYS = set(PROBLEM_KEYS) - {"d"}


@dataclass
class Group:
    settings: dict[str, Any]  # only those that differ between the groups
    records: list[Record]

    @property
    def finished(self) -> list[Record]:
        return [record for record in self.records if record.status == "finished"]

    @property
    def label(self) -> str:
        return " ".join(f"{k}={v}" for k, v in self.settings.items() if v is not None) or "all runs"

    def spread(self, figure: str) -> tuple[float, float, float] | None:
        """Median, least and greatest over the seeds. A bound that one seed lacks counts as ∞."""
        values = [record.final.get(figure) for record in self.finished]
        if not any(isinstance(value, int | float) for value in values):
            return None
        numbers = [value if isinstance(value, int | float) else float("inf") for value in values]
        return median(numbers), min(numbers), max(numbers)


def group_records(records: list[Record]) -> list[Group]:
    by_settings: dict[str, Group] = {}
    for record in records:
        # A job that failed before it had a config is known by its overrides.
        settings = {k: v for k, v in record.settings.items() if k != "seed"} or {
            "overrides": " ".join(
                word for word in record.overrides.split(" ") if not word.startswith("seed=")
            )
        }
        key = json.dumps(settings, sort_keys=True)
        by_settings.setdefault(key, Group(settings, [])).records.append(record)
    groups = list(by_settings.values())
    keys = _differing([group.settings for group in groups if "overrides" not in group.settings])
    keys += ["overrides"] * any("overrides" in group.settings for group in groups)
    return [
        Group({key: group.settings.get(key) for key in keys}, group.records) for group in groups
    ]


def _differing(configs: list[dict[str, Any]]) -> list[str]:
    """Where problems differ, their names stand for their formulas."""
    by_name: dict[str, list[dict[str, Any]]] = {}
    for config in configs:
        by_name.setdefault(str(config.get("name")), []).append(config)

    def varies(key: str, among: list[dict[str, Any]]) -> bool:
        return any(config.get(key) != among[0].get(key) for config in among)

    return [
        key
        for key in dict.fromkeys(key for config in configs for key in config)
        if any(
            varies(key, among)
            for among in (by_name.values() if key.split(".")[0] in _PROBLEM_KEYS else [configs])
        )
    ]


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, int | float) else inert(str(value))


def _records(groups: list[Group]) -> list[Record]:
    return [record for group in groups for record in group.records]


def to_csv(groups: list[Group]) -> bytes:
    names = figures_of(_records(groups))
    text = io.StringIO()
    writer = csv.writer(text)
    figures = [f"{figure}{suffix}" for figure in names for suffix in ("", "_min", "_max")]
    writer.writerow(map(_cell, [*groups[0].settings, "runs", "finished", *figures]))
    for group in groups:
        numbers = [number for figure in names for number in group.spread(figure) or [None] * 3]
        writer.writerow(
            map(
                _cell, [*group.settings.values(), len(group.records), len(group.finished), *numbers]
            )
        )
    return text.getvalue().encode(errors="replace")


def draw_curves(groups: list[Group], path: Path) -> None:
    kinds = measures_of(_records(groups))
    titles = {curve: title for kind in kinds for curve, title in kind.curves.items()}
    with canvas(path, 10, 4.8 * len(kinds)) as figure:
        handles = {}
        panels = figure.subplots(len(kinds), 2).flat
        for axes, (curve, title) in zip(panels, titles.items(), strict=True):
            for index, group in enumerate(groups):
                style = {"color": f"C{index % 10}", "linestyle": ["-", "--", ":"][index // 10 % 3]}
                for errors in (record.errors for record in group.records if curve in record.errors):
                    (handles[index],) = axes.semilogy(
                        errors["seconds"], errors[curve], linewidth=1, **style
                    )
            if not axes.lines:
                axes.text(
                    0.5, 0.5, "Not known for these runs", ha="center", transform=axes.transAxes
                )
            axes.set(xlabel="seconds", title=title)
            axes.grid(alpha=0.3)
        shown = sorted(handles)[:30]
        labels = [literal(groups[index].label[:70]) for index in shown]
        if shown:
            figure.legend(
                [handles[index] for index in shown], labels, loc="outside lower center", ncols=2
            )
