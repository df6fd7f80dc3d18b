PYTHON ?= python3
ARGS ?=
EXTRAS ?=
INSTALL_FLAGS ?=
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint envs/constraints.txt $(INSTALL_FLAGS)

.PHONY: install run test bench lint

install: .venv/installed
ifneq ($(EXTRAS),)
	$(PIP) --editable '.[$(EXTRAS)]'
endif

run: install
	$(BIN)/snakemake --profile profiles/local $(ARGS)

# One process more than two cores, because many tests wait for Snakemake or a batch system.
test: .venv/installed-test
	$(BIN)/pytest --numprocesses 3 --dist loadfile $(ARGS)

bench: .venv/installed-bench
	$(BIN)/python benchmarks/learners.py
	$(BIN)/python benchmarks/information.py
	$(BIN)/python benchmarks/likelihood.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/dry_run.py
	$(BIN)/python benchmarks/coverage.py
	$(BIN)/python benchmarks/goodness_of_fit.py

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml envs/constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(PIP) --editable '.[$*]'
	touch $@
