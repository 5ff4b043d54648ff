"""A part of the boundary, read from a problem's keys."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from deepobstacle.errors import InputError
from deepobstacle.problem import limits
from deepobstacle.problem.domains import Box, Domain
from deepobstacle.problem.formula import Formula
from deepobstacle.problem.parts.entries import DATA, SIDES, Entry, entries_of, require_one_kind
from deepobstacle.problem.probes import Function
from deepobstacle.problem.reading import Reader, takes_time


@dataclass(frozen=True)
class Part:
    """It has a `value` or a `flux`. With neither `where` nor `face`, it takes all that is left."""

    key: str
    where: Function | None = None  # of points of space; not zero where the part applies
    face: int | None = None  # of a box: axis i's lower face is i, and its upper face d + i
    value: Function | None = None
    flux: Function | None = None
    transfer: Function | None = None
    obstacle: Function | None = None
    detail: Function | None = None  # narrows it to where this is positive

    @property
    def name(self) -> str:
        return self.key.removeprefix("boundary.")

    @property
    def kind(self) -> str:
        """One of value, flux, transfer and obstacle."""
        return [name for name in DATA if getattr(self, name) is not None][-1]

    @property
    def data(self) -> dict[str, Function]:
        functions = {name: getattr(self, name) for name in DATA}
        return {f"{self.key}.{name}": f for name, f in functions.items() if f is not None}


def read_parts(keys: Mapping[str, Any], domain: Domain, reader: Reader) -> list[Part]:
    entries = entries_of(keys)
    if len(entries) > limits.PARTS:
        raise InputError(f"boundary: more than the limit of {limits.PARTS} parts.")
    return [_part(entry, domain, reader, keys["define"]) for entry in entries]


def _part(entry: Entry, domain: Domain, reader: Reader, defined: Mapping[str, Any]) -> Part:
    require_one_kind(entry)
    sources = {name: (key, group[member]) for name, (key, (group, member)) in entry.places.items()}
    key, where = sources.pop("where", (entry.key, None))
    data = {name: reader.function(*source) for name, source in sources.items()}
    side = where if isinstance(where, str) and where not in defined else entry.side
    if side in SIDES:
        return Part(entry.key, face=_face(key, side, domain), **data)
    return Part(entry.key, None if where is None else _where(key, where, reader), None, **data)


def _face(key: str, side: str, domain: Domain) -> int:
    axis, upper = SIDES[side]
    if not isinstance(domain, Box):
        raise InputError(
            f"{key}: only a box has a side named {side}. For other shapes write a list, as in "
            "boundary: [{where: x < 0, value: 0}, {flux: 0}]."
        )
    if axis >= domain.d:
        raise InputError(
            f"{key}: there is no side {side} when d = {domain.d}; it ends x{axis + 1}."
        )
    return axis + domain.d * upper


def _where(key: str, source: object, reader: Reader) -> Function:
    moving = InputError(f"{key} must not depend on t: the parts of the boundary cannot move.")
    if callable(source) and takes_time(source):
        raise moving
    function = reader.function(key, int(source) if isinstance(source, bool) else source)
    if isinstance(function, Formula):
        if reader.d in function.expression.axes:
            raise moving
        if not function.expression.logical:
            raise InputError(f"{key} must be a comparison, such as x == 0 or r > 0.9 and y < 0.")
    return function
