PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)-oldest
# One process for each of two cores. A file's tests stay together, since they share their set-up.
PYTEST := -m pytest -n 2 --dist loadfile --max-worker-restart 0

.PHONY: dashboard test test-slow test-oldest lint docs pictures notebooks

dashboard: $(VENV)/installed-formats
	$(BIN)/afbf dashboard $(ARGS)

# Both cores are busy already, so more threads for linear algebra would only wait for each other.
test: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/installed-test
	$(BIN)/python $(PYTEST) -m slow $(ARGS)

# Old libraries warn about the new ones that they depend on, so here a warning is no error.
test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/python $(PYTEST) -m "not slow" -o filterwarnings= $(ARGS)

lint: $(VENV)/installed-test $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict

pictures: $(VENV)/installed-test
	$(BIN)/python docs/pictures.py $(ARGS)

# Served from here, so that the notebooks' links to docs/ open.
notebooks: $(VENV)/installed-formats $(VENV)/installed-notebook
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/notebooks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"afbf needs Python 3.11 or newer. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e ".[$*]"
	touch $@

# pip cannot choose the lowest versions that pyproject.toml allows, and uv can.
$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install uv
	$(OLDEST)/bin/uv pip install --python $(OLDEST)/bin/python --resolution lowest-direct -e ".[test]"
	touch $@
