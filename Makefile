PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test lint install figures paper references study benchmark benchmark-short targets

run: install  ## The main job
	$(BIN)/deepobstacle train domain=ball d=20

test: install
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: install  ## The paper's figures, with fewer points
	$(BIN)/python -m benchmarks.paper --reduced

paper: install  ## The paper's figures at full size: hours on a CPU
	$(BIN)/python -m benchmarks.paper

targets: install  ## The accuracy and speed figures of docs/benchmarks.md
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.totals
	$(BIN)/python -m benchmarks.bound
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.stopping

references: install  ## The mesh solutions in benchmarks/reference, and their accuracy
	$(BIN)/python -m benchmarks.references

study: install  ## The losses, and the default with each ingredient removed
	$(BIN)/python -m benchmarks.study

benchmark: .venv/peers  ## Error against time, beside other solvers
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.quantlib

benchmark-short: .venv/peers
	$(BIN)/python -m benchmarks.peers --short
	$(BIN)/python -m benchmarks.quantlib --short

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[dev]'
	$(BIN)/python -m compileall -q deepobstacle
	touch $@

.venv/peers: .venv/installed
	$(INSTALL) --editable '.[peers]'
	touch $@
