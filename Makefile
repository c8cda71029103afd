# Every target sets up what it needs in .venv. PYTHON must be from 3.11 to 3.14: constraints.txt has
# versions for which later ones have no wheels.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
FIRST ?= 0
SEEDS ?= 1000
MINUTES ?= 60
SEED ?= 0
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test lint soak bench test-browser test-docker test-endurance test-install test-long test-releases test-swarm

demo: .venv/installed
	$(BIN)/dxl run examples/demo.toml --out $(DEMO)
	$(BIN)/dxl report $(DEMO)

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-long: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m long

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

soak: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/soak.py $(FIRST) $(SEEDS)

bench: .venv/installed-dev
	$(BIN)/python benchmarks/run.py $(ONLY)

test-releases: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m releases

test-browser test-docker test-install test-swarm: .venv/installed-dev
	$(BIN)/pytest -m $(@:test-%=%)

test-endurance: .venv/installed-dev
	MINUTES=$(MINUTES) SEED=$(SEED) $(BIN)/pytest -m endurance --capture=no

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "make needs Python 3.11 to 3.14: name one, as in PYTHON=python3.13. On a later Python, run: pip install .")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; echo "Python has no venv module: install python3-venv"; exit 1; }

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable '.[dev]'
	touch .venv/installed $@
