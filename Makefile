# `make demo` and `make test` each set up .venv first, if that is needed.
PYTHON ?= python3
# Installed before the extras, so that they do not choose a PyTorch build of several gigabytes.
TORCH ?= torch==2.13.0
BIN := .venv/bin

.PHONY: demo test clean

demo: .venv/.demo
	$(BIN)/scfo-gym demo

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

.venv/.demo: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check $(TORCH)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[rl]'
	touch $@

.venv/.test: .venv/.demo
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[rl,power,cluster,dev]'
	touch $@

clean:
	rm -rf .venv out build *.egg-info
