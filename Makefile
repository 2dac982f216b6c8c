# Every target sets up its own environment in .venv. It needs Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: tables papers beyond examples smoke test test-plain test-public lint docs bench minimums
tables: .venv/.run
	$(BIN)/mcsim run hospido-2011 --fresh
	$(BIN)/mcsim run hospido-2010 --fresh
	$(BIN)/mcsim run dhaene-jochmans-2011 --fresh

papers: .venv/.run
	$(BIN)/mcsim run dhaene-jochmans-2015-linear --fresh
	$(BIN)/mcsim run dhaene-jochmans-2015-probit --fresh
	$(BIN)/mcsim run dhaene-jochmans-2015-dynamic --fresh
	$(BIN)/mcsim run dhaene-jochmans-2015-effects --fresh
	$(BIN)/mcsim run dhaene-jochmans-2016 --fresh
	$(BIN)/mcsim run higgins-jochmans-2024-logit --fresh
	$(BIN)/mcsim run higgins-jochmans-2024-variance --fresh
	$(BIN)/mcsim run jochmans-otsu-2018 --fresh
	$(BIN)/mcsim run jochmans-2018 --fresh

beyond: .venv/.run
	$(BIN)/mcsim run beyond-hospido --fresh

examples: .venv/.run
	$(BIN)/mcsim run fixed-or-random --fresh
	$(BIN)/mcsim run nickell --fresh
	$(BIN)/mcsim run advice --fresh
	$(BIN)/mcsim run average-effects --fresh

smoke: .venv/.run
	$(BIN)/mcsim run smoke --fresh

test: .venv/.dev
	$(BIN)/pytest -q -n 2

# The pinned numbers and the kernels' tests again, compiled by plain numba instead of the quick start.
test-plain: .venv/.dev
	MCSIM_QUICK_START=0 $(BIN)/pytest -q -n 2 tests/estimators/test_pinned_numbers.py tests/kernels \
		--ignore tests/kernels/test_compilers.py -k 'not generic_processor'

# R's fits of public data sets, which the project does not ship. The folder holds peers.json and data/.
ifneq ($(filter test-public,$(MAKECMDGOALS)),)
ifeq ($(strip $(PUBLIC_DATA)),)
$(error Name the folder that holds peers.json and data/: make test-public PUBLIC_DATA=FOLDER)
endif
endif
test-public: .venv/.dev
	PUBLIC_DATA="$(PUBLIC_DATA)" $(BIN)/pytest -q -n 2 tests/public

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning, such as one of a broken link, fails the build.
docs: .venv/.docs
	rm -rf site
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d site/.doctrees . site
	@echo "Open site/index.html"

bench: .venv/.dev
	$(BIN)/python benchmarks/run.py

# The lowest versions that pyproject.toml allows. Run it with Python 3.11, the lowest too.
LOW := .venv/minimums
LOW_TESTS := test_dependencies.py core io/test_files.py kernels fitting/test_fit.py plugins/test_plugins.py \
	estimators/moments/test_linear.py study/execution/test_cluster.py study/execution/test_local_workers.py
minimums: export NUMBA_CACHE_DIR := $(CURDIR)/$(LOW)/kernels
minimums:
	$(PYTHON) -m venv --clear $(LOW)
	$(LOW)/bin/pip install --quiet uv
	$(LOW)/bin/uv pip install --quiet --python $(LOW) --resolution lowest-direct --editable '.[dask,formats,gee]'
	$(LOW)/bin/uv pip install --quiet --python $(LOW) hypothesis mpmath polars pytest
	$(LOW)/bin/uv pip check --python $(LOW)
	$(LOW)/bin/mcsim run smoke --figures --out $(LOW)/smoke
	$(LOW)/bin/pytest -q $(LOW_TESTS:%=tests/%)

.venv/.run: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.run
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

.venv/.docs: .venv/.run
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@
