"""A value of any type, under any key, is either understood or refused in words."""

import datetime
import enum
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import deepobstacle
from deepobstacle import InputError
from deepobstacle.config.checks import flatten, to_config
from deepobstacle.config.compose import compose
from deepobstacle.config.schema import Config
from deepobstacle.config.source import problem_source
from deepobstacle.problem.build import build_problem
from deepobstacle.problem.tables.entries import TableEntry
from deepobstacle.runs.base import problem_keys
from deepobstacle.runs.tables import name_tables, read_tables

DEFAULTS = asdict(Config())
KEYS = [
    *dict.fromkeys([*DEFAULTS, *flatten(DEFAULTS), "experiment", "define.a", "tables.g"]),
    *(f"tables.g.{key}" for key in asdict(TableEntry())),
]
DOMAINS = [
    {"shape": "box", "lower": 0, "upper": 1},
    {"shape": "ball", "radius": 1, "center": 0},
    {"shape": "polygon", "vertices": [[0, 0], [1, 0], [0, 1]], "holes": []},
    {"shape": "implicit", "inside": "1 - r", "lower": 0, "upper": 1},
]
LOOP: list = []
LOOP.append(LOOP)
NEVER = [{"no_such": 1}, {"no": {"such": [1]}}, [{"a": 1}], [[1, {"a": 1}]]]  # right under no key
PLAIN = [None, True, -1, 0.5, 1e999, "", "a b", [], [None], [True, 1], [1, [2]], [[]], ["a"], {}]
PYTHON = [
    *(b"1", 1j, {1}, object(), range(2), datetime.date(2020, 1, 1), Path("a"), np.ndarray, LOOP),
    *(10**5000, np.nan, np.zeros((2, 2, 2, 2)), np.array(["a", "b"]), torch.ones(0), {1: 2}, ()),
    *(enum.IntEnum("Kind", "a").a, np.str_("a"), repr, "a\0.csv", [np.ones(2), 1]),
]


def problem_with(key, value):
    member = key.removeprefix("domain.")
    domain = next((domain for domain in DOMAINS if member in domain), DOMAINS[0])
    problem = {"d": 2, "domain": domain, "obstacle": {"formula": -1}}
    if key.startswith("tables.g"):
        problem |= {"force": "g(x, y)", "tables": {"g": {"values": [[0, 1], [2, 3]]}}}
    others = {k: v for k, v in flatten(problem).items() if not f"{k}.".startswith(f"{key}.")}
    return others | {key: value}


def build(config, functions=None):
    keys = problem_keys(config, functions or {})
    build_problem(keys, read_tables(keys, name_tables(keys), functions or {}))


def refusal(action):
    try:
        action()
    except InputError as error:
        return str(error)
    return None


def from_source(problem):
    source = problem_source(problem)
    config = to_config(source.keys)
    if config.d <= 3:
        build(config, source.functions)


def test_in_a_mapping():
    for key in KEYS:
        for index, value in enumerate([*NEVER, *PLAIN, *PYTHON]):
            message = refusal(lambda: from_source(problem_with(key, value)))  # noqa: B023
            if index < len(NEVER) and (key, index) != ("define", 0):
                assert message and key.split(".")[0] in message, (key, value)


def test_in_a_file():
    for key in KEYS:
        for value in NEVER[1:3]:
            Path("p.yaml").write_text(yaml.safe_dump(problem_with(key, value)))
            assert key.split(".")[0] in refusal(lambda: from_source("p.yaml")), (key, value)


@pytest.mark.parametrize("key", [*DEFAULTS, "domain.radius", "obstacle.formula", "train.steps"])
def test_on_the_command_line(key):
    assert refusal(lambda: build(compose(None, [f"++{key}={{no:{{such:[1]}}}}"])))


@pytest.mark.parametrize("key", ["domain", "loss", "experiment", "hydra/launcher"])
def test_as_the_option_of_a_group(cli, key):
    for value in ("null", "true", "5", "1,2", "[[1],{a:1}]"):
        status, _, error = cli("train", f"{key}={value}")
        assert status == 2 and f"{key} must name an option" in error


@pytest.mark.parametrize(
    ("line", "parts"),
    [
        ("boundary: {left: 0, right: 1}", ["boundary.left: only a box", "where"]),
        ("force: {a: 1}", ["line 4", "force must be a number or a formula"]),
        ("force: {}", ["line 4", "force must be"]),
        ("coefficient: 2", ["line 4", "is 'diffusion'"]),
        ("Neumann: {left: 0}", ["line 4", "A flux belongs to a part of 'boundary'"]),
        ("rhs: 1", ["is 'force'"]),
        ("psi: 1", ["is 'obstacle'"]),
        ("bc: 1", ["under 'boundary'"]),
        ("zebra: 1", ["keys are d, domain, define, tables, obstacle, upper_obstacle, force"]),
        ("domain.size: 1", ["The keys of domain are shape, radius"]),
    ],
)
def test_messages(cli, line, parts):
    Path("p.yaml").write_text(f"d: 2\ndomain: {{shape: ball, radius: 1}}\nobstacle: -1\n{line}")
    status, _, error = cli("train", "p.yaml")
    assert status == 2 and all(part in error for part in parts), error


@pytest.mark.parametrize(
    "call",
    [
        lambda: deepobstacle.solve(5),
        lambda: deepobstacle.solve(None, 5),
        lambda: deepobstacle.solve(directory=5),
        lambda: deepobstacle.solve(force={"a": 1}),
        lambda: deepobstacle.load(None),
    ],
)
def test_as_an_argument(call):
    assert refusal(call)


@pytest.mark.parametrize(
    ("names", "keys", "kind"),
    [
        ("disk Disc CIRCLE sphere Ball", {"radius": 1}, "Ball"),
        ("interval Rectangle SQUARE cube Box", {"lower": 0, "upper": 1}, "Box"),
    ],
)
def test_other_names_of_shapes(names, keys, kind):
    for name in names.split():
        config = to_config({"domain": {"shape": name} | keys, "obstacle": {"formula": -1}})
        assert type(build_problem(asdict(config))[0].domain).__name__ == kind
    assert compose(None, [f"domain={names.split()[2]}"]).domain.shape == kind.lower()
