"""How `boundary` is written when it has parts: as a box's sides, or as a list with conditions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from deepobstacle.errors import InputError, quoted, suggest

# Each side's axis, and whether it is the upper one.
SIDES = {
    "left": (0, False),
    "right": (0, True),
    "bottom": (1, False),
    "top": (1, True),
    "front": (2, False),
    "back": (2, True),
}
REST = "rest"
DATA = ("value", "flux", "transfer", "obstacle")
_POINTERS = {
    "dirichlet u g fixed essential values": "A given value is 'value', as in {value: 0}.",
    "neumann natural free insulated derivative normal_derivative gradient traction": (
        "A given n·A∇u is 'flux', as in {flux: 0}."
    ),
    "robin alpha h convection": "n·A∇u + a·u = g is written {flux: g, transfer: a}.",
    "signorini contact lower_obstacle": "A part's own obstacle is written {flux: 0, obstacle: 0}.",
    "upper_obstacle": "A part can have a lower obstacle only.",
    "periodic": "Periodic sides cannot be stated.",
    "else other others otherwise default all": f"What no other part covers is '{REST}'.",
    "on if when condition region": "The condition of a part in a list is 'where'.",
}

Place = tuple[Any, Any]  # a mapping or a list, and a name or an index in it


class Entry(NamedTuple):
    key: str
    side: str | None
    places: dict[str, tuple[str, Place]]  # for `where` and each datum that is given, with its key


def has_parts(source: object) -> bool:
    if isinstance(source, list | tuple):
        return any(isinstance(item, Mapping) for item in source)
    return isinstance(source, Mapping)


def is_one_part(source: Mapping[str, Any]) -> bool:
    return any(name in (*DATA, "where") for name in source) and not {*SIDES, REST} & {*source}


def by_sides(source: Any) -> dict[str, Any]:
    """A boundary in the form to which sides can be added: one formula or part is the rest."""
    if isinstance(source, Mapping) and not is_one_part(source):
        return dict(source)
    if isinstance(source, list) and has_parts(source):
        raise InputError("boundary is a list, so it has no sides to set. Write boundary.0.value=1.")
    return {REST: source}


def entries_of(keys: Mapping[str, Any]) -> list[Entry]:
    """Those of `boundary` in the order in which they apply, if it has parts. Null is absent."""
    source = keys.get("boundary")
    if not has_parts(source):
        return []
    if not isinstance(source, Mapping):
        return [_entry(f"boundary[{i}]", None, (source, i)) for i in range(len(source or ()))]
    if is_one_part(source):
        return [_entry("boundary", None, (keys, "boundary"))]
    for name in source:
        if name not in (*SIDES, REST):
            raise _unknown(
                "boundary", name, [*SIDES, REST], "Other parts need a list with 'where'."
            )
    names = sorted((name for name in source if source[name] is not None), key=REST.__eq__)
    return [_entry(f"boundary.{name}", name, (source, name)) for name in names]


def places_of(keys: Mapping[str, Any]) -> dict[str, Place]:
    """Where each function of the parts is written, by its key."""
    return {key: place for entry in entries_of(keys) for key, place in entry.places.values()}


def _entry(key: str, side: str | None, place: Place) -> Entry:
    source = place[0][place[1]]
    if not isinstance(source, Mapping):
        return Entry(key, side, {"value": (key, place)})
    for name in source:
        if name == "where" and side is not None:
            raise InputError(
                f"{key}.where: a side takes no condition. Write boundary as a list, as in "
                "[{where: x == 0 and y < 0.5, value: 0}, {flux: 0}]."
            )
        if name not in (*DATA, "where"):
            raise _unknown(key, name, [*DATA, *["where"] * (side is None)])
    given = [name for name in source if source[name] is not None]
    return Entry(key, side, {name: (f"{key}.{name}", (source, name)) for name in given})


def require_one_kind(entry: Entry) -> None:
    key, given = entry.key, entry.places
    if "value" in given and "flux" in given:
        raise InputError(f"{key} has both a value and a flux. Keep one.")
    if "flux" not in given:
        for name in {"transfer", "obstacle"} & set(given):
            raise InputError(f"{key}.{name} needs a flux, and no value: {{flux: 0, {name}: ...}}.")
        if "value" not in given:
            raise InputError(f"{key} needs a value or a flux, as in {{value: 0}} or {{flux: 0}}.")


def _unknown(key: str, name: object, known: list[str], advice: str = "") -> InputError:
    word = str(name).lower()
    hint = next((text for words, text in _POINTERS.items() if word in words.split()), None)
    if word.count(")") > word.count("("):
        hint = f"Inside braces, put a formula with commas in quotes; {quoted(name)} is its end."
    if word in DATA:
        hint = f"It belongs inside a part, as in '{REST}: {{{word}: 0}}'."
    hint = hint or f"{suggest(name, known)} {advice}".strip()
    return InputError(f"{key}.{str(name)[:40]}: unknown key. {hint}")
