"""`deepobstacle compare`."""

import os
from pathlib import Path

from deepobstacle.analysis.album import FORMATS
from deepobstacle.analysis.measures import figure
from deepobstacle.cli.output import check_output, write_output, writing
from deepobstacle.cli.terminal import print_table, say, warn
from deepobstacle.errors import InputError
from deepobstacle.runs.compare import Group, draw_curves, group_records, to_csv
from deepobstacle.runs.records import Record, figures_of, measures_of, read_records


def compare(directories: list[Path], csv: Path | None, plot: Path | None) -> None:
    records: dict[Path, Record] = {}
    for directory in directories:
        found = {record.path.resolve(): record for record in read_records(directory)}
        if not found:
            raise InputError(f"{directory} holds no run: there is no results.h5 in or below it.")
        records |= found
    if csv is not None:
        check_output(csv)
    if plot is not None:
        check_output(plot, suffixes=[f".{name}" for name in FORMATS])
    groups = group_records(list(records.values()))
    runs = list(records.values())
    absolute = [measures.absolute for measures in measures_of(runs)]
    shown = {
        name: label
        for name, label in figures_of(runs).items()
        if name not in absolute and not name.endswith("_stderr")
    }
    print_table(
        [*groups[0].settings, "finished", *shown.values()],
        [
            [
                *("-" if value is None else value for value in group.settings.values()),
                f"{len(group.finished)} of {len(group.records)}",
                *(_spread(group, name) for name in shown),
            ]
            for group in groups
        ],
    )
    say("Each figure is the median over seeds, with their range.")
    if csv is not None:
        write_output(csv, to_csv(groups))
        say(str(csv))
    if plot is None and not os.access(directories[0], os.W_OK):
        return warn(f"{directories[0]} is read-only, so there is no plot. Give --plot a place.")
    plot = plot or directories[0] / "compare.png"
    with writing(plot):
        draw_curves(groups, plot)
    return say(str(plot))


def _spread(group: Group, name: str) -> str:
    spread = group.spread(name)
    if spread is None:
        return "-"
    middle, low, high = map(figure, spread)
    return middle if len(group.finished) == 1 else f"{middle} ({low} to {high})"
