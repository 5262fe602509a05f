PYTHON ?= python3
CORES ?= $(shell getconf _NPROCESSORS_ONLN)
BIN := .venv/bin

.PHONY: tools setup study test test-quick lint format site test-lowest test-newest test-slurm \
	check bench docs pins

# Debian or Ubuntu packages that the tests need: a browser, and R with lme4.
tools:
	scripts/install_tools.sh

setup: .venv/.installed

# Compiled bytecode makes every job's imports three times quicker.
.venv/.installed: envs/requirements.txt pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet "$$(grep '^uv==' envs/requirements.txt)"
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r envs/requirements.txt -e .
	$(BIN)/python -m compileall -q src
	touch $@

study: setup
	$(BIN)/snakemake --cores $(CORES)

test: setup
	$(BIN)/pytest -q -n $(CORES) --dist loadfile

# The tests that start no workflow, browser or Markov chain, and need no real data.
QUICK := tests/atlas tests/design tests/evaluate tests/generators tests/readers \
	tests/docs/test_pages.py tests/api/test_exports.py --ignore tests/readers/test_round_trip.py
test-quick: setup
	$(BIN)/pytest -q -n $(CORES) --dist loadfile -m 'not realdata' $(QUICK)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: setup
	$(BIN)/ruff check --fix --select I .
	$(BIN)/ruff format .

site: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# The wheel in a clean environment, with its dependencies at their lower bounds or at their newest.
TINY := $(CURDIR)/tests/workflow/tiny
test-lowest test-newest: test-%: setup
	scripts/check_install.sh $* --configfile "$(TINY)/normative.yaml" "$(TINY)/published.yaml"

# All that a change must pass. The first three use about one core each, so they run side by side.
check: setup
	$(MAKE) --no-print-directory -j2 test-lowest lint site
	$(MAKE) --no-print-directory test

test-slurm: setup
	scripts/test_slurm.sh

.venv-peers/.installed: envs/peers.txt | setup
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-peers
	$(BIN)/uv pip install --quiet --python .venv-peers --compile-bytecode -r envs/peers.txt
	touch $@

# One at a time, as each is timed. `make bench BENCH=scale` runs one.
BENCH ?= numpyro_peer pcntoolkit_peer commands scale study workflow reading limits writing \
	calibration sites harmonising pooling shreve stgp stgp_forecast basis_speed basis_vbm basis_parcels surfaces
bench: setup .venv-peers/.installed
	for name in $(BENCH); do $(BIN)/python benchmarks/$$name.py || exit; done

docs: setup
	$(BIN)/python scripts/make_pictures.py
	$(BIN)/python scripts/copy_results.py

pins: setup
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra dev pyproject.toml -o envs/requirements.txt
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		envs/peers.in -o envs/peers.txt
