SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))
CANDIDATES := python3 python3.11 python3.12 python3.13 python3.14
PYTHON ?= $(shell for name in $(CANDIDATES); do $$name -c '$(SUPPORTED)' 2>/dev/null && echo $$name && break; done)
BIN := .venv/bin

.PHONY: install demo test test-faults test-fast lint docs

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "raymotion needs Python 3.11 to 3.14. Name one: make PYTHON=PATH" >&2; exit 1; }
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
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
