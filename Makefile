PYTHON ?= python3
CORES ?= $(shell getconf _NPROCESSORS_ONLN)
BIN := .venv/bin

.PHONY: setup study test lint test-slurm bench docs pins

setup: .venv/.installed

# Compiled bytecode makes every job's imports three times quicker.
.venv/.installed: envs/requirements.txt pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet "$$(grep '^uv==' envs/requirements.txt)"
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r envs/requirements.txt -e .
	touch $@

study: setup
	$(BIN)/snakemake --cores $(CORES)

test: setup
	$(BIN)/pytest -q -n $(CORES) --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slurm: setup
	scripts/test_slurm.sh

.venv-peers/.installed: envs/peers.txt | setup
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-peers
	$(BIN)/uv pip install --quiet --python .venv-peers --compile-bytecode -r envs/peers.txt
	touch $@

# One at a time, as each is timed. `make bench BENCH=scale` runs one.
BENCH ?= numpyro_peer pcntoolkit_peer commands scale study workflow reading writing \
	calibration pooling shreve stgp stgp_forecast basis_speed basis_vbm basis_parcels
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
