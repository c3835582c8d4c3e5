# The first of these that runs is used. 3.14 leads because h5py has no build for 3.15.
PYTHON_VERSIONS ?= 3.14 3.15 3
# PYENV_VERSION overrides .python-version, which makes every pyenv shim fail if 3.14 is absent.
PYTHON ?= $(or $(shell for version in $(PYTHON_VERSIONS); do \
	PYENV_VERSION=$$version python$$version -c 'import sys; print(sys.executable)' 2>/dev/null \
	&& break; done),$(error Python 3.14 or later is required. Install it, or set PYTHON))
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick pytest lint bench calibrate

demo: $(VENV)/.base
	$(BIN)/quantest run scipy.stats:expon --p 0.5,0.99,0.999
	$(BIN)/quantest run examples/mm1.py:waits --p 0.5,0.95 --rel-width 5%

# Side by side, since mypy uses one core and some tests wait.
test: $(VENV)/.dev
	$(MAKE) --no-print-directory -j2 lint pytest

# Lint, and every test that is not marked slow
quick: $(VENV)/.dev
	$(MAKE) --no-print-directory -j2 lint pytest MARKS='not slow'

pytest: $(VENV)/.dev
	$(BIN)/python -m compileall -q quantest
	$(BIN)/pytest -q -rfEs -n auto --dist worksteal -m '$(MARKS)'

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# ONLY=name runs one suite.
bench: $(VENV)/.bench
	$(BIN)/python -m compileall -q quantest
	$(BIN)/python -m benchmarks $(ONLY)

# ONLY=name runs one suite; RUNS=n changes the runs a cell; CELL_SECONDS=s cuts costly cells short.
calibrate: $(VENV)/.base
	$(BIN)/python -m calibration $(ONLY) $(if $(RUNS),--runs $(RUNS)) $(if $(CELL_SECONDS),--seconds $(CELL_SECONDS))

$(BIN)/python:
	"$(PYTHON)" -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

# pip would compile on one core, and each library's own tests too.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e '.[dev]'
	$(BIN)/python -m compileall -qq -j0 -x '/(tests|jedi|fontTools|mypyc)/' $(VENV)/lib || true
	touch $@

$(VENV)/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[bench,cluster]'
	touch $@
