PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: all check renew test pytest lint coverage refresh book lab bench study clean

all: $(READY)  ## every figure and table
	$(BIN)/chromcore run

check: $(READY)  ## the same, but change no stored result, and fail if one moved
	$(BIN)/chromcore run --check

renew: $(READY)  ## as `all`, and replace the stored results and their timings even where they agree
	$(BIN)/chromcore run --renew

# The book and the linters use one core each, so they run beside pytest.
test: $(READY)  ## pytest, the book and the linters, and then nbval with the comparison of `check`
	$(MAKE) -j2 pytest book lint
	$(BIN)/pytest -q -n 2 --dist loadscope --nbval-lax --nbval-current-env notebooks

pytest: $(READY)  ## the tests of the package alone
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(READY)  ## ruff, import-linter and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

coverage: $(READY)  ## lines reached with compilation off
	NUMBA_DISABLE_JIT=1 $(BIN)/pytest -q -n 2 tests --cov --cov-report=term-missing:skip-covered --cov-fail-under=90

refresh: $(READY)  ## the outputs stored in the notebooks
	$(BIN)/python notebooks/refresh.py

book: $(READY)  ## the article, the notebooks and the docs as a site, in build/book
	$(BIN)/python -m book

lab: $(READY)
	$(BIN)/jupyter lab notebooks/start_here.ipynb

bench: $(READY)  ## speed and memory; CADET=path/to/cadet-cli names that program
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks

study: $(READY)  ## the long checks: some hours
	CHROMCORE_STUDY=1 $(BIN)/pytest -q -n 2 --dist worksteal
	$(BIN)/python -m benchmarks.tolerance_study
	$(BIN)/python -m benchmarks.tolerance_study overloaded
	$(BIN)/python -m benchmarks.tolerance_study programs
	$(BIN)/python -m benchmarks.fit_study
	$(BIN)/python -m benchmarks.peak_study
	$(BIN)/python -m benchmarks.lowest_versions
	$(BIN)/python -m benchmarks.mutation_study
	$(BIN)/python -m benchmarks.tune_cadet

clean:
	rm -rf build

.venv/.installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -r requirements.txt
	$(BIN)/pip install -q --no-deps --no-build-isolation -e .
	touch $@
