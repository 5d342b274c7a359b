# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
R_PACKAGES := copula,VineCopula,fCopulae,fGarch

.PHONY: demo test test-slow lint docs lowest parity record bench rpy2 clean

demo: $(VENV)/.installed-base
	$(BIN)/python examples/quickstart.py

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m sphinx --quiet --fail-on-warning --keep-going docs build/manual

# pandas 2.2 cannot read the time zones of dateutil 4.
lowest: $(VENV)/.installed-lint
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable ".[test]" "python-dateutil>=2.9,<3"
	OMP_NUM_THREADS=1 build/lowest/bin/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

parity: $(VENV)/.installed-test rpy2
	REQUIRE_R=$(R_PACKAGES) $(BIN)/python -m pytest -q tests/parity

record: $(VENV)/.installed-test rpy2
	$(BIN)/python -m r_reference.record

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

rpy2: $(VENV)/.installed-parity

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info
