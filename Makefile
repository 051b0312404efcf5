PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: install demo test test-faults test-fast lint docs

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/python -m raymotion.sweep gsps

test: install
	$(BIN)/python -m pytest -m "not faults" -n 2 --dist loadgroup --no-loadscope-reorder

test-faults: install
	$(BIN)/python -m pytest -m faults -n 2 --dist loadgroup --no-loadscope-reorder

test-fast: install
	$(BIN)/python -m pytest -m fast -n 2 --dist loadgroup

docs: install
	$(BIN)/python docs/reference/generate.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
