PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: serve test test-trials test-faults test-browser test-packaging lint constraints

serve: $(VENV)/.runtime
	exec $(BIN)/spgp serve $(ARGS)

test: $(VENV)/.dev
	$(BIN)/python -m compileall -q app core models_store spgp_client  # once, not in every process
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

test-trials: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m trials $(ARGS)

test-faults: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 -m faults $(ARGS)

test-browser: $(VENV)/.dev
	$(BIN)/pytest -m browser $(ARGS)

test-packaging: $(VENV)/.dev
	$(BIN)/pytest -m packaging $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Pins whatever is installed in the environment.
constraints: $(VENV)/.dev
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.runtime
