PYTHON ?= python3
ARGS ?=
EXTRAS ?=
INSTALL_FLAGS ?=
VENV ?= .venv
CONSTRAINTS ?= envs/constraints.txt
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint $(CONSTRAINTS) $(INSTALL_FLAGS)

.PHONY: install run test test-lowest test-3.13 bench lint docs reference pictures

install: $(VENV)/installed
ifneq ($(EXTRAS),)
	$(PIP) --editable '.[$(EXTRAS)]'
endif

run: install
	$(BIN)/snakemake --profile profiles/local $(ARGS)

# One process more than two cores, because many tests wait for Snakemake or a batch system.
# So the cores are full, and BLAS's idle threads would only spin.
test: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder \
		-m "not long" $(ARGS)

# With the oldest version of every package that pyproject.toml allows.
test-lowest: build/lowest.txt
	$(MAKE) test VENV=build/lowest CONSTRAINTS=$<

test-3.13:
	$(MAKE) test VENV=build/3.13 PYTHON=python3.13

build/lowest.txt: pyproject.toml
	mkdir -p build
	grep -oE '"[a-z0-9-]+>=[0-9.]+' $< | sed 's/"//; s/>=/==/' > $@

bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/learners.py
	$(BIN)/python benchmarks/information.py
	$(BIN)/python benchmarks/likelihood.py
	$(BIN)/python benchmarks/study.py
	$(BIN)/python benchmarks/fits.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/production.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/dry_run.py
	$(BIN)/python benchmarks/validity.py random
	$(BIN)/python benchmarks/validity.py random --extended
	$(BIN)/python benchmarks/validity.py hard
	$(BIN)/python benchmarks/many_coefficients.py
	$(BIN)/python benchmarks/smeft_samples.py
	$(BIN)/python benchmarks/grand_challenge.py
	$(BIN)/python benchmarks/goodness_of_fit.py

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict

reference: install
	$(BIN)/python docs/tools/config_reference.py > config/README.md

pictures: install
	PYTHONPATH=tests $(BIN)/python docs/tools/pictures.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) --editable '.[$*]'
	touch $@ $(VENV)/installed
