"""Reads and checks all tables of a problem, before a run starts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from deepobstacle.errors import InputError
from deepobstacle.problem.build import (
    box_of,
    build_domain,
    duration_of,
    formulas_of,
    point_of,
    scope_of,
)
from deepobstacle.problem.coefficient import Coefficient
from deepobstacle.problem.domains import Cylinder, Domain
from deepobstacle.problem.formula import Scope
from deepobstacle.problem.parts.divide import divide
from deepobstacle.problem.parts.entries import entries_of
from deepobstacle.problem.parts.layout import Layout
from deepobstacle.problem.parts.part import read_parts
from deepobstacle.problem.probes import Function, constant_of
from deepobstacle.problem.reading import Reader
from deepobstacle.problem.tables.calls import arity_of
from deepobstacle.problem.tables.cover import Region, Spy, check_cover
from deepobstacle.problem.tables.entries import TableEntry
from deepobstacle.problem.tables.grid import Data, from_array, from_rows
from deepobstacle.problem.tables.read import Rows, read_table
from deepobstacle.problem.tables.spline import Table


def load_tables(keys: Mapping[str, Any], labels: Mapping[str, str]) -> dict[str, Table]:
    """Those that a formula calls. `labels` has the key of each table that was given no name."""
    entries = {name: TableEntry(**entry) for name, entry in keys["tables"].items()}
    label = {name: labels.get(name, f"tables.{name}") for name in entries}
    formulas = formulas_of(keys)
    arities = {}
    for name in entries:
        with _led_by(label[name]):
            arities[name] = arity_of(
                name, [*formulas.values(), *keys["define"].values()], keys["d"]
            )
    spies = {name: Spy(arity or keys["d"]) for name, arity in arities.items()}
    scope = scope_of(keys, spies)
    duration = duration_of(keys, scope)
    reader = Reader(scope, keys["d"], timed=duration is not None)
    functions = {key: _function(key, source, reader) for key, source in formulas.items()}
    found = {}
    for name, arity in arities.items():
        if arity is not None:
            with _led_by(label[name]), np.errstate(all="ignore"):
                found[name] = spies[name].data = _data(entries[name], name, arity, keys, scope)
    tables = {name: data.table for name, data in found.items()}
    scope = scope_of(keys, spies | tables)
    domain = build_domain(keys, scope)
    parts = _parts(keys, domain, Reader(scope, keys["d"], reader.timed))
    for key, function in functions.items():
        if constant_of(function) is None:
            timeless = duration is None or key in ("domain.inside", "initial")
            # A part's obstacle is read inside the domain too.
            place = "boundary" if key in parts or key.endswith(".where") else key
            space = domain if timeless else Cylinder(domain, duration or 0)
            region = Region(place, space, parts.get(key))
            for name in found:
                with _led_by(label[name], entries[name].file), np.errstate(all="ignore"):
                    check_cover(function, spies[name], region, entries[name].holes == "refuse")
    return tables


def _parts(
    keys: Mapping[str, Any], domain: Domain, reader: Reader
) -> dict[str, tuple[Layout, int]]:
    """Where each value, flux and transfer of a part applies."""
    if not (entries := entries_of(keys)):
        return {}
    layout = divide(domain, read_parts(keys, domain, reader))
    return {
        key: (layout, index)
        for index, entry in enumerate(entries)
        for name, (key, _) in entry.places.items()
        if name not in ("where", "obstacle")
    }


def load_open_tables(keys: Mapping[str, Any], sources: list[Any]) -> dict[str, Table]:
    """Those that the sources call, for a problem without a domain that they could cover."""
    tables = {}
    for name, given in keys["tables"].items():
        entry = TableEntry(**given)
        with _led_by(f"tables.{name}"), np.errstate(all="ignore"):
            arity = arity_of(name, [*sources, *keys["define"].values()], keys["d"])
            if arity is not None:
                data = _data(entry, name, arity, None, Scope(keys["d"]))
                if len(data.holes) and entry.holes == "refuse":
                    raise InputError(
                        f"a hole: {data.hole(0)}. Give the value, or interpolate it with "
                        "'holes: fill'."
                    )
                tables[name] = data.table
    return tables


def _function(key: str, source: object, reader: Reader) -> Function:
    if key in ("diffusion", "velocity"):
        found: Coefficient | None = getattr(reader, key)(source)
        return reader.function(key, 0) if found is None else found.witness
    return reader.at_start(key, source) if key == "initial" else reader.function(key, source)


@contextmanager
def _led_by(*words: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(": ".join([*filter(None, words), str(error)])) from None


def _data(
    entry: TableEntry, name: str, arity: int, keys: Mapping[str, Any] | None, scope: Scope
) -> Data:
    """`keys` are the problem's, if it has a domain."""
    if (entry.file is None) == (entry.values is None):
        raise InputError("give either file or values.")
    if entry.is_array and entry.columns is not None:
        raise InputError("columns is for rows, and lower, upper and axes are for a bare array.")
    content = read_table(entry, name, arity)
    with _led_by(entry.file):
        if isinstance(content, Rows):
            return from_rows(content, entry)
        ends = [entry.lower, entry.upper]
        if None in ends:
            if keys is None:
                raise InputError("give lower and upper, since there is no domain.")
            box = [corner.tolist() for corner in box_of(keys, scope)]
            if arity > keys["d"] and (duration := duration_of(keys, scope)):
                box = [[*box[0], 0], [*box[1], duration]]
            if arity != len(box[0]):
                raise InputError("give lower and upper, since the array is not over all d axes.")
            ends = [box[i] if end is None else end for i, end in enumerate(ends)]
        lower, upper = (
            point_of(key, end, arity, scope, f"the table has {arity} coordinates").numpy()
            for key, end in zip(("lower", "upper"), ends, strict=True)
        )
        if not (lower < upper).all():
            raise InputError("lower must be below upper. For an axis that falls, use the key axes.")
        return from_array(content, entry, lower, upper)
