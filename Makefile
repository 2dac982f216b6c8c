# Every target sets up its own environment in .venv. It needs Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: tables beyond examples smoke test lint bench
tables: .venv/.run
	$(BIN)/mcsim run hospido-2011 --fresh
	$(BIN)/mcsim run hospido-2010 --fresh
	$(BIN)/mcsim run dhaene-jochmans-2011 --fresh

beyond: .venv/.run
	$(BIN)/mcsim run beyond-hospido --fresh

examples: .venv/.run
	$(BIN)/mcsim run fixed-or-random --fresh
	$(BIN)/mcsim run nickell --fresh

smoke: .venv/.run
	$(BIN)/mcsim run smoke --fresh

test: .venv/.dev
	$(BIN)/pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.dev
	$(BIN)/python benchmarks/run.py

.venv/.run: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.run
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
