"""Composition by Hydra: schemas, a user's problem, overrides, and plain words for its errors."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from deepobstacle import resources
from deepobstacle.config import stopping
from deepobstacle.config.checks import checked, flatten, to_config, unknown_key
from deepobstacle.config.isolation import own_hydra
from deepobstacle.config.schema import Config
from deepobstacle.config.source import Source
from deepobstacle.errors import InputError, quoted, suggest
from deepobstacle.problem.parts.entries import REST, SIDES, by_sides, is_one_part
from deepobstacle.problem.shapes import shape_named

VERSION_BASE = "1.3"


def override_key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def register(
    source: Source | None, overrides: Sequence[str], later: Collection[str] = ()
) -> list[str]:
    """Tells Hydra the schema and the problem. Returns the overrides to compose with. `later` are
    the dotted keys that will be set afterwards."""
    store = ConfigStore.instance()
    store.store("deepobstacle_schema", Config)
    overrides = [
        _formula_override(_in_full(override, source), always=source is not None)
        for override in overrides
    ]
    for override in overrides:
        _require_option_names(override)
    overrides = [*_kept_as_rest(source, overrides), *overrides]
    given = dict.fromkeys(map(override_key, overrides))
    stops = _is_stopping(source or Source(), [*given, *later])
    if source is None and not stops:
        return overrides
    keys, choices = (dict(source.keys), dict(source.choices)) if source else ({}, {})
    if stops:
        store.store("problem", stopping.DEFAULTS, group="kind", package="_global_")
        choices = {"kind": "problem", "optimizer": "soap"} | choices
    if "boundary" in keys and any(
        key.partition(".")[2].split(".")[0] in (*SIDES, REST)
        for key in given
        if key.startswith("boundary.")
    ):
        keys["boundary"] = by_sides(keys["boundary"])
    for group in ("obstacle", "domain"):
        store.store("problem", keys.pop(group, {}), group=group)
        choices[group] = "problem"
    # A preset named on the command line outranks the file's keys; the file's own preset does not.
    slot = "before_experiment" if "experiment" in given else "after_experiment"
    store.store("problem", keys, group=slot, package="_global_")
    choices[slot] = "problem"
    chosen = [f"{group}={option}" for group, option in choices.items() if group not in given]
    return [stopping.own_preset(word) if stops else word for word in chosen + overrides]


def _is_stopping(source: Source, given: list[str]) -> bool:
    """Refuses the keys of the other kind of problem. Those that nobody knows are left to Hydra."""
    own = [*flatten(source.keys), *source.choices]
    stops = stopping.is_stopping([*own, *given])
    known = {*flatten(asdict(Config())), *resources.config_groups()}
    stopping.refuse_foreign([key for key in (*own, *given) if key in known], stops)
    return stops


def _kept_as_rest(source: Source | None, overrides: Sequence[str]) -> list[str]:
    """Where overrides give sides to a boundary that has none, the default holds on the rest."""
    keys = {override_key(override) for override in overrides}
    names = {key.split(".")[1] for key in keys if key.startswith("boundary.")}
    is_given = "boundary" in keys or (source is not None and "boundary" in source.keys)
    return (
        [f"++boundary.{REST}=0"] if names & {*SIDES} and not is_given and REST not in names else []
    )


def _require_option_names(override: str) -> None:
    """Hydra itself ends in a traceback if a group is given a number, say."""
    key, groups = override_key(override), resources.config_groups()
    if override.startswith("~") or (key not in groups and "/" not in key):
        return
    with plain_errors():
        (parsed,) = OverridesParser.create().parse_overrides([override])
    value = parsed.value()
    for choice in value.list if isinstance(value, ChoiceSweep) else [value]:
        names = choice if isinstance(choice, list) else [choice]
        named = all(isinstance(name, str | QuotedString) for name in names)
        if not named and not isinstance(choice, dict | Glob):
            options = f" {suggest('', groups[key])}" if key in groups else ""
            raise InputError(f"{key} must name an option, not {quoted(choice)}.{options}")


def _in_full(override: str, source: Source | None) -> str:
    """A shape gets the name of its option, and the keys of tables and parts need no + in front."""
    key, _, value = override.partition("=")
    if key == "domain":
        return f"domain={','.join(shape_named(name) or name for name in value.split(','))}"
    parts = key.split(".")
    if parts[0].partition("[")[0] == "boundary" and key != "boundary":
        return "++" + re.sub(r"\[([0-9]+)\]", r".\1", key) + f"={value}"
    if (
        source
        and parts[0] == "tables"
        and len(parts) > 1
        and parts[1] in source.keys.get("tables", {})
    ):
        is_file = len(parts) == 2 and not value.startswith("{")
        return f"++{key}{'.file' * is_file}={value}"
    return override


def _formula_override(override: str, always: bool) -> str:
    """obstacle=... names an option of the group, or else gives a formula, as in a problem file."""
    key, _, value = override.partition("=")
    options = resources.config_groups()["obstacle"]
    names = value.split(",")
    is_option = all(
        name in options if always else re.fullmatch(r"[A-Za-z_]\w+", name) for name in names
    )
    return f"obstacle.formula={value}" if key == "obstacle" and not is_option else override


def resolve(composed: DictConfig) -> Config:
    with plain_errors():
        data: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    return to_config(data)


def compose(
    source: Source | None, overrides: Sequence[str], settings: Source | None = None
) -> Config:
    """One config, without disturbing a Hydra application that may be calling."""
    for override in overrides:
        if not isinstance(override, str):
            raise InputError(f"An override is a text such as 'd=3', not {quoted(override)}.")
    choices = [f"{group}={option}" for group, option in (settings or Source()).choices.items()]
    with own_hydra(), plain_errors():
        overrides = register(source, [*choices, *overrides], flatten((settings or Source()).keys))
        with hydra.initialize_config_dir(str(resources.CONF), version_base=VERSION_BASE):
            data: Any = OmegaConf.to_container(hydra.compose("config", overrides), resolve=True)
        extra: Any = OmegaConf.to_container(
            OmegaConf.create((settings or Source()).keys), resolve=True
        )
    data = checked(data, Config)
    for name, entry in extra.get("tables", {}).items():
        if not {"file", "values"} & set(entry):  # other options for the same data
            extra["tables"][name] = data.get("tables", {}).get(name, {}) | entry
    if isinstance(sides := extra.get("boundary"), dict):  # further sides, or a whole new boundary
        is_whole = REST in sides or is_one_part(sides) or isinstance(data["boundary"], list)
        data["boundary"] = {} if is_whole else by_sides(data["boundary"])
    for key, value in extra.items():
        data[key] = data.get(key, {}) | value if isinstance(value, dict) else value
    return to_config(data)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise _explain(error) from None


def _explain(error: Exception) -> InputError:
    text = str(error).strip()
    if isinstance(error, OverrideParseException):
        return InputError(
            f"Cannot read the override {error.override!r}. Write key=value, and put a formula in "
            "two pairs of quotes: \"force='sin(x)^2'\"."
        )
    missing = re.search(r"Could not find '(.+)/(.+?)'", text)
    if isinstance(error, MissingConfigException) and missing and error.options:
        group, option = missing.groups()
        options = [name for name in error.options if name != "problem"]
        return InputError(f"{group}: unknown option '{option}'. {suggest(option, options)}")
    if key := re.search(r"Could not override '(.+?)'", text):
        if key.group(1).startswith(("define.", "tables.")):
            return InputError(
                f"{key.group(1)} is not defined. Write +{key.group(1)}=... to add it."
            )
        if not key.group(1).startswith("hydra"):
            return unknown_key(key.group(1))
    cause = error if isinstance(error, OmegaConfBaseException) else error.__cause__
    if isinstance(cause, OmegaConfBaseException) and cause.full_key:
        reason = str(cause).splitlines()[0]
        if reason.startswith("Key") and cause.full_key.split(".")[0] in {
            f.name for f in fields(Config)
        }:
            return unknown_key(cause.full_key)
        return InputError(f"{cause.full_key}: {reason.replace('Integer', 'a whole number')}.")
    return InputError(" ".join(text.split("\n\n")[0].splitlines()))
