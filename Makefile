PYTHON ?= python3
BIN := .venv/bin
DEMO_HOME ?= demo-fleet

.PHONY: demo install test test-all lint

demo: install
	$(BIN)/pvassets demo --home $(DEMO_HOME) $(DEMO_FLAGS)

install: .venv/.installed

test: .venv/.installed-test
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m "not processes"

test-all: .venv/.installed-test
	$(BIN)/python -m pytest -n 2 --dist loadgroup

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --compile --editable .
	$(BIN)/python -m compileall -q pvassets
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --compile --editable ".[$*]"
	$(BIN)/python -m compileall -q pvassets
	touch $@
