from pathlib import Path

import pytest

from deepobstacle import resources
from deepobstacle.config.compose import compose
from deepobstacle.config.pointers import PROBLEM_KEYS
from deepobstacle.config.source import problem_source
from tests.support import TINY, setup_of

HEAD = "d: 2\ndomain: {shape: box, lower: -1, upper: 1}\n"
CLEAN = HEAD + "define:\n  c: [0.1, -0.2]\nobstacle: 0.3 - pi*sum((X - c)^2)\nforce: -0.001\n"


def data_of(content):
    Path("p.yaml").write_bytes(content)
    problem = setup_of("p.yaml").problem
    x = problem.domain.anchor[None]
    return float(problem.lower(x)), float(problem.force(x)), x.tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("-0.001", "-1e-3").encode(),
        CLEAN.replace("-", "−").replace("pi", "π").replace("^2", "²").encode(),
        CLEAN.replace("[0.1, -0.2]", "'[1e-1, -1/5]'").encode(),
        CLEAN.replace(" ", "\u00a0").encode(),
        f"# café\n---\n{CLEAN}...\n".encode("cp1252"),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(content):
    assert data_of(content) == data_of(CLEAN.encode())


BOMB = "define:\n  a0: &a0 [1, 1]\n" + "".join(
    f"  a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 30)
)
POLYGON = "d: 2\nobstacle: -1\ndomain: {shape: polygon, vertices: %s}"
IMPLICIT = "d: 2\nobstacle: -1\ndomain: {shape: implicit, lower: -1, upper: 1, inside: '%s'}"


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (HEAD + "obstacel: 0", ["line 3", "obstacel", "Did you mean 'obstacle'"]),
        (HEAD + "obstacle: 0\ntrain: {stpes: 3}", ["line 4", "Did you mean 'train.steps'"]),
        (HEAD + "obstacle: 0\nobstacle: 1", ["line 4", "duplicate key 'obstacle'"]),
        (HEAD + "obstacle: x3", ["line 3", "obstacle", "x3"]),
        (HEAD + "obstacle: 0\nforce: x.__class__", ["line 4", "force", "character 2"]),
        (HEAD + "obstacle: 0\nforce: log(x)", ["line 4", "force is not finite", " at ("]),
        (HEAD + "obstacle: 0\nforce: 9^9^9", ["force is not finite"]),
        (HEAD + "obstacle: 0\nforce: 1/(x - 0.3)", ["force is not finite", "(0.3, "]),
        (HEAD + "obstacle: 1/r - 2", ["obstacle is not finite"]),
        (HEAD + "obstacle: -1\nboundary: sqrt(x)", ["boundary is not finite on the boundary"]),
        (HEAD + "obstacle: x + y - 1.995", ["line 3", "above the boundary data", "(1, 1)"]),
        (HEAD + "obstacle: 0.5 - r\nupper_obstacle: 0.49", ["above upper_obstacle", " at ("]),
        (HEAD + "upper_obstacle: -1", ["upper_obstacle is below the boundary data"]),
        (HEAD + "obstacle: -1\nboundary: y == 1", ["line 4", "boundary jumps"]),
        (HEAD + "obstacle: -1\nboundary: x > 0", ["line 4", "boundary jumps"]),
        (HEAD + "force: 1", ["no obstacle"]),
        (HEAD + "obstacle: ${oc.env:HOME}", ["line 3", "not allowed"]),
        (HEAD + "obstacle: !!python/object/apply:os.getcwd []", ["line 3", "tag"]),
        (HEAD + "obstacle: 0\nhydra: {run: {dir: elsewhere}}", ["hydra", "unknown key"]),
        (HEAD + "obstacle: 0\n" + BOMB, ["limit", "aliases"]),
        (HEAD + "obstacle: " + "[" * 500 + "]" * 500, ["nested deeper"]),
        (HEAD + "obstacle: 0\n" + "#" * 1_000_000, ["larger than the limit"]),
        (HEAD + "obstacle: [1", ["not valid YAML"]),
        (HEAD.replace("2", "100000") + "obstacle: 0", ["line 1", "d must be"]),
        (HEAD.replace("upper: 1", "upper: [1, -1]") + "obstacle: 0", ["line 2", "empty along x2"]),
        (HEAD.replace("box", "bxo") + "obstacle: 0", ["line 2", "Did you mean 'box'"]),
        ("d: 2\nobstacle: 0\ndomain: {shape: ball, radius: -1}", ["line 3", "domain.radius"]),
        (POLYGON % "[[0, 0], [1, 1], [1, 0], [0, 1]]", ["domain.vertices", "Self-intersection"]),
        (IMPLICIT % "-1 - r", ["domain.inside", "empty"]),
        (IMPLICIT % "where(r < 1, 1, -1)", ["domain.inside jumps"]),
        ("obstacle: 0", ["d is missing"]),
        ("", ["expected keys"]),
    ],
    ids=lambda case: case[0] if isinstance(case, list) else "",
)
def test_bad_files_are_refused_before_training(cli, text, parts):
    Path("p.yaml").write_text(text)
    status, _, error = cli("train", "p.yaml", *TINY)
    assert status == 2 and error.count("\n") == 1
    assert all(part in error for part in ["p.yaml", *parts]), error
    assert not list(Path().rglob("*.h5"))


def test_order_of_precedence():
    Path("p.yaml").write_text(
        CLEAN + "experiment: accurate\ntrain.steps: 1e3\noptimizer: {lr: 1e-4}"
    )

    def config(*overrides):
        return compose(problem_source("p.yaml"), overrides)

    assert (config().optimizer.name, config().train.steps, config().optimizer.lr) == (
        "soap",
        1000,
        1e-4,
    )
    assert config("train.steps=7").train.steps == 7
    assert config("experiment=smoke").train.steps == 100
    changed = config("obstacle=-1", "domain.upper=2", "define.c=[0,0]", "d=3")
    assert (changed.obstacle.formula, changed.domain.upper, changed.define, changed.d) == (
        -1,
        2,
        {"c": [0, 0]},
        3,
    )


@pytest.mark.parametrize("name", resources.examples())
def test_examples_are_valid_and_carry_no_settings(name):
    source = problem_source(name)
    assert not source.choices
    assert set(source.keys) <= {"name", *PROBLEM_KEYS}
    assert setup_of(name).survey.unit > 0
