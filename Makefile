PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: run test test-slow lint docs

# The cluster study on a simulated catalogue, in study/.
run: $(VENV)/.run
	test -f study/run.toml || $(BIN)/abcframe init sz study
	$(BIN)/abcframe run study/run.toml --resume

test: $(VENV)/.test
	$(PYTEST) -m 'not slow'

# Kills, Dask, MPI, the notebook and the longest statistical tests.
test-slow: $(VENV)/.test
	$(PYTEST) -m slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in build/site/. A warning is an error.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One stamp for each extra, so that it is installed once.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
