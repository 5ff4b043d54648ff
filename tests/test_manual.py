"""Runs what the README and the docs show, page by page and at small size."""

import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

import deepobstacle
from tests.support import TINY

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
SMALL = [*TINY, "train.rounds=1"]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


class Reader:
    """Follows one page from the top, in an empty directory."""

    def __init__(self, cli):
        self.cli, self.names, self.untried = cli, {}, []

    def yaml(self, text):
        named = re.match(r"# (\w+\.yaml)", text)
        self.untried.append(named[1] if named else f"unnamed{len(self.untried)}.yaml")
        Path(self.untried[-1]).write_text(text)

    def python(self, text):
        exec(text, self.names)
        self.untried = [name for name in self.untried if name not in text]

    def sh(self, text):
        for line in text.splitlines():
            program, *words = shlex.split(line, comments=True)
            if program == "torchrun":  # test_processes.py starts the real one
                self.deepobstacle(words[words.index("deepobstacle") + 1 :])
            elif program == "deepobstacle":
                self.deepobstacle(words)
            elif program == "printf":
                subprocess.run(line, shell=True, check=True)
            elif program == "make":
                subprocess.run(["make", "-n", *words], cwd=ROOT, check=True, capture_output=True)
            else:
                assert program in ("source", "pip"), line

    def deepobstacle(self, words):
        self.untried = [name for name in self.untried if name not in words]
        if "-m" in words:  # one job
            words = [word if "(" in word else word.split(",")[0] for word in words]
        if any("launcher=" in word for word in words):  # test_sweeps.py starts all but Slurm
            words = [*(word for word in words if word != "-m"), "--cfg", "hydra"]
        elif words[0] in ("train", "refine") and "--cfg" not in words:
            trials = ["hydra.sweeper.n_trials=1"] * ("hydra/sweeper=optuna" in words)
            words = [*words, *SMALL, *trials]
        status, _, errors = self.cli(*words)
        assert status == 0, (words, errors)


def prose(page):
    return BLOCK.sub("", page.read_text())


@each_page
def test_the_commands_and_the_python_run(page, cli, monkeypatch):
    solve = deepobstacle.solve

    def small(problem=None, *overrides, train=None, **settings):
        settings |= {"train": train | {"steps": 8}} if train else {}
        return solve(problem, *overrides, *SMALL, **settings)

    monkeypatch.setattr(deepobstacle, "solve", small)
    monkeypatch.setattr("deepobstacle.analysis.pictures.series._FRAMES", 4)
    monkeypatch.setattr("deepobstacle.cli.commands._FRAMES", 2)
    reader = Reader(cli)
    for language, text in BLOCK.findall(page.read_text()):
        if language:  # the others show output
            getattr(reader, language)(text)
    for name in reader.untried:
        reader.deepobstacle(["train", name])
    for command in re.findall(r"`((?:deepobstacle|make) [^`]+)`", prose(page)):
        if not re.search(r"[A-Z]{3}", command):  # a placeholder, such as RUN
            reader.sh(command)
    for module in re.findall(r"python -m benchmarks\.(\w+)", page.read_text()):
        assert (ROOT / "benchmarks" / f"{module}.py").exists()


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@each_page
def test_links_and_named_files_exist(page):
    for link in re.findall(r"\]\((?!https:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
    for name in re.findall(r"`([\w/*]+/[\w*]+\.py)`", prose(page)):
        assert any(ROOT.glob(name)) or any((ROOT / "deepobstacle").glob(name)), name


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])
    shown = re.findall(r"images/([\w.]+)\)", "".join(map(prose, PAGES)))
    assert set(shown) == {path.name for path in (ROOT / "docs" / "images").iterdir()}


def test_the_citation_has_the_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == project["version"]
