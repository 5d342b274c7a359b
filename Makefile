# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The R of the parity tests. It is installed here, unless R_HOME names another with the packages.
R_HOME ?= $(abspath build/r/lib/R)
# R's libraries go first, because NumPy would load an older libstdc++ than they need.
WITH_R := R_HOME="$(R_HOME)" RPY2_CFFI_MODE=ABI LD_LIBRARY_PATH="$(R_HOME)/.."
R := $(VENV)/.installed-parity $(R_HOME)

.PHONY: demo test test-slow lint docs lowest parity record bench clean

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

parity: $(VENV)/.installed-test $(R)
	$(WITH_R) OMP_NUM_THREADS=1 REQUIRE_R=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 tests/parity -k live

record: $(VENV)/.installed-test $(R)
	$(WITH_R) $(BIN)/python -m r_reference.record $(PACKAGES)

bench: $(VENV)/.installed-bench $(R)
	$(WITH_R) $(BIN)/python -m benchmarks

$(abspath build/r/lib/R): r_reference/install.sh
	r_reference/install.sh || (rm -rf build/r; false)
	touch $@

# In this mode rpy2 compiles nothing, and so needs no development files of R.
$(VENV)/.installed-parity: export RPY2_CFFI_MODE = ABI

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
