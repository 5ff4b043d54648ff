"""A run's tables: read once when it starts, and from then on taken from its checkpoint."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from deepobstacle.config.schema import Config
from deepobstacle.problem.build import formulas_of, place_of
from deepobstacle.problem.tables.calls import free_name, is_shorthand
from deepobstacle.problem.tables.entries import PYTHON_ARRAY
from deepobstacle.problem.tables.spline import Table


def name_tables(keys: dict[str, Any]) -> dict[str, str]:
    """Writes out `obstacle: ground.csv` as a table and a call. Returns each such table's key."""
    labels = {}
    for key, source in formulas_of(keys).items():
        if is_shorthand(source):
            name = free_name(key, keys)
            keys["tables"][name] = {"values" if source == PYTHON_ARRAY else "file": source}
            group, member = place_of(keys, key)
            group[member], labels[name] = f"{name}(X)", key
    return labels


def read_tables(
    keys: Mapping[str, Any],
    labels: Mapping[str, str],
    given: Mapping[str, Any],
    sources: list[Any] | None = None,
) -> dict[str, Table]:
    """`given` has the arrays from Python, by their dotted keys. `sources` are the formulas of a
    problem without a domain."""
    if not keys["tables"]:
        return {}
    from deepobstacle.problem.tables import load  # scipy's parts are slow to import

    entries = {}
    for name, entry in keys["tables"].items():
        key = labels.get(name, f"tables.{name}.values")
        array = given.get("obstacle.formula" if key == "obstacle" else key)
        entries[name] = entry | ({"values": array} if entry.get("values") == PYTHON_ARRAY else {})
    keys = {**keys, "tables": entries}
    return (
        load.load_tables(keys, labels) if sources is None else load.load_open_tables(keys, sources)
    )


def with_checksums(config: Config, tables: Mapping[str, Table]) -> Config:
    entries = dict(config.tables)
    for name, table in tables.items():
        digest = hashlib.sha256()
        for part in (*table.knots, table.coefficients):
            digest.update(part.float().numpy().tobytes())  # without the last bits of a solver
        entries[name] = entries.get(name, {}) | {"checksum": digest.hexdigest()[:12]}
    return replace(config, tables=entries) if tables else config


def tables_state(tables: Mapping[str, Table]) -> dict[str, Any]:
    """Their part of a checkpoint."""
    states = [{"name": name} | table.state() for name, table in tables.items()]
    return {"tables": states} if states else {}


def stored_tables(tree: Mapping[str, Any]) -> dict[str, Table]:
    return {table["name"]: Table.restore(table) for table in tree.get("tables", [])}
