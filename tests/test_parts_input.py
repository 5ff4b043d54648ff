"""Parts of the boundary from files, overrides and Python, and what is refused."""

from pathlib import Path

import numpy as np
import pytest
import torch

import deepobstacle
from deepobstacle.config.compose import compose
from deepobstacle.config.source import problem_source, sort_keys
from tests.support import TINY, setup_of
from tests.test_parts import UNIT

BOX = "d: 2\ndomain: {shape: box, lower: 0, upper: 1}\nobstacle: -1\n"
DISC = "d: 2\ndomain: {shape: ball, radius: 1}\nobstacle: -1\n"
FREE = {"flux": 0}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BOX + "boundary: {left: 0}", ["line 4", "no part covers the boundary at (", "rest"]),
        (DISC + "boundary: [{where: x < 0.9999, value: 0}]", ["boundary at (", "rest"]),
        (DISC + "boundary: [{where: x == 1, value: 0}, {flux: 0}]", ["[0] applies nowhere"]),
        (BOX + "boundary: [{where: x < 0, value: 0}, {flux: 0}]", ["[0] applies nowhere"]),
        (BOX + "boundary: [{flux: 0}, {where: x < 1, value: 0}]", ["[1] applies nowhere"]),
        (BOX + "boundary: {rest: {value: 0, flux: 0}}", ["rest has both a value and a flux"]),
        (BOX + "boundary: {rest: {value: 0, obstacle: 0}}", ["rest.obstacle needs a flux"]),
        (BOX + "boundary: {front: 0, rest: 0}", ["boundary.front", "d = 2"]),
        (BOX + "boundary: {lefft: 0}", ["boundary.lefft", "Did you mean 'left'"]),
        (BOX + "boundary: {left: {neumann: 0}}", ["boundary.left.neumann", "'flux'"]),
        (BOX + "boundary: [{robin: 1}]", ["boundary[0].robin", "transfer"]),
        (BOX + "boundary: [{where: max(x, y) > 0, value: 0}]", ["in quotes"]),
        (BOX + "boundary: [{where: x, value: 0}]", ["[0].where must be a comparison"]),
        (BOX + "boundary: {rest: {flux: {a: 1}}}", ["boundary.rest.flux must be a number"]),
        (BOX + "duration: 1\nboundary: [{where: x < t, value: 0}]", ["must not depend on t"]),
        (BOX + "boundary: {left: 0, rest: {flux: log(y)}}", ["rest.flux is not finite", ", 0)"]),
        (BOX + "boundary: {left: 1, rest: 0}", ["differ by 1 where they meet, at (0, "]),
        (BOX + "duration: 1\nboundary: {left: t, rest: 0}", ["where they meet", "at t = "]),
        (BOX + "boundary: {top: {flux: 0, obstacle: x}, rest: 0}", ["above the value", "(1, 1)"]),
        (BOX + "upper_obstacle: 1\nboundary: {flux: 0, obstacle: 2*x}", ["above upper_obstacle"]),
        (BOX + "boundary: {flux: 0, obstacle: x > 0.5}", ["boundary.obstacle jumps", "(0.5, "]),
    ],
)
def test_refusals(cli, text, words):
    Path("p.yaml").write_text(text)
    status, _, error = cli("train", "p.yaml")
    assert status == 2 and all(word in error for word in words), error


@pytest.mark.parametrize(
    ("boundary", "override", "expected"),
    [
        ({"left": 0, "rest": FREE}, "boundary.right=1", {"left": 0, "right": 1, "rest": FREE}),
        ({"left": FREE, "rest": 0}, "boundary.left=1", {"left": 1, "rest": 0}),
        ("x", "boundary.top.flux=0", {"top": FREE, "rest": "x"}),
        (None, "boundary.top.flux=0", {"top": FREE, "rest": 0}),
        ([{"value": 0}], "boundary[0].value=2", [{"value": 2}]),
        ({"left": 0, "rest": FREE}, "boundary=3", 3),
    ],
)
def test_overrides(boundary, override, expected):
    keys = {"d": 2, "domain": UNIT} | ({} if boundary is None else {"boundary": boundary})
    assert compose(problem_source(keys), [override]).boundary == expected


def test_a_setting_adds_a_side():
    source, extra = problem_source({"d": 2, "domain": UNIT}), sort_keys({"boundary.top": FREE})
    assert compose(source, [], extra).boundary == {"top": FREE, "rest": 0}


def test_a_table_need_cover_its_own_part_only():
    np.savetxt("inflow.csv", [[0, 1], [0.25, 2], [0.5, 3]], delimiter=",")
    part = {"where": "x == 0 and y < 0.5", "flux": "inflow(y)"}
    keys = {"d": 2, "domain": UNIT, "obstacle": -1, "tables": {"inflow": "inflow.csv"}}
    sides = setup_of(keys | {"boundary": [part, {"value": 0}]}, *TINY).problem.sides
    x = torch.tensor([[0, 0.125]], dtype=torch.float64)
    assert float(sides.conditions(x, sides.normal(x)).flux) == pytest.approx(1.5)
    with pytest.raises(deepobstacle.InputError, match="does not cover its part"):
        setup_of(keys | {"boundary": [part | {"where": "x == 0"}, {"value": 0}]}, *TINY)


def test_python_functions_are_needed_again_to_load():
    parts = [
        {"where": lambda x: (x[:, 1] == 0) & (x[:, 0] < 0.5), "value": lambda x: x[:, 0]},
        {"flux": lambda x: x[:, 1], "transfer": lambda x: 1.0, "obstacle": lambda x: x[:, 0] - 1},
    ]
    problem = {"d": 2, "domain": UNIT, "boundary": parts}
    solution = deepobstacle.solve(problem, *TINY)
    points = [[0.25, 0.0], [0.7, 0.4]]
    assert solution(points)[0] == pytest.approx(0.25)
    assert (deepobstacle.load(solution.directory, problem)(points) == solution(points)).all()
    with pytest.raises(deepobstacle.InputError, match=r"boundary\[0\].where was a Python function"):
        deepobstacle.load(solution.directory)
