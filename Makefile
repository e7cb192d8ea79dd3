# `make demo`, `make test` and `make docs` each set up .venv first, if that is needed.
PYTHON ?= python3
# Installed before the extras, so that they do not choose a PyTorch build of several gigabytes.
TORCH ?= torch==2.13.0
BIN := .venv/bin
# Python compiles only the modules that are used, on first use, and must be free to keep them.
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint pytest docs clean

demo: .venv/.demo
	$(BIN)/scfo-gym demo

test: .venv/.test
	$(MAKE) --no-print-directory --jobs 2 --keep-going lint pytest

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

pytest: .venv/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

docs: .venv/.docs
	$(BIN)/mkdocs build
	@echo Open out/site/index.html

.venv/.docs: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[docs]'
	touch $@

.venv/.demo: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) $(TORCH)
	$(INSTALL) --editable '.[rl]'
	touch $@

.venv/.test: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) $(TORCH)
	$(INSTALL) --editable '.[rl,power,cluster,docs,dev]'
	touch $@ .venv/.demo

clean:
	rm -rf .venv out build *.egg-info
