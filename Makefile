# Every target sets up its own virtual environment in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Two workers fill two cores, on which BLAS threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --compile --editable

.PHONY: demo test test-slow test-batches test-exhaustive lint docs paper bench notebooks

demo: $(VENV)/has-base
	$(BIN)/steklov solve kite

test: $(VENV)/has-dev
	$(PYTEST)

test-slow: $(VENV)/has-dev $(VENV)/has-fem $(VENV)/has-notebooks
	$(PYTEST) -m 'slow and not exhaustive'

test-batches: $(VENV)/has-dev
	@$(BIN)/python -c 'import jax, sys; sys.exit(jax.__version_info__ < (0, 12, 1) and f"The batched tests need JAX 0.12.1 or newer, and this Python gets {jax.__version__}. Install Python 3.12 or newer, and name it in PYTHON.")'
	$(PYTEST) -m slow tests/backends/test_batches.py

test-exhaustive: $(VENV)/has-dev
	$(PYTEST) -m exhaustive

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/has-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m scripts.site

paper: $(VENV)/has-fem
	$(BIN)/python -m scripts.paper

bench: $(VENV)/has-dev $(VENV)/has-fem
	$(BIN)/python -m scripts.bench $(ARGS)

notebooks: $(VENV)/has-notebooks
	$(BIN)/jupyter notebook notebooks

$(VENV)/has-base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(VENV)/has-%: $(VENV)/has-base
	$(INSTALL) '.[$*]'
	touch $@
