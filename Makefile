# Each target sets up what it needs in .venv, and touches nothing outside this folder.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --disable-pip-version-check --constraint constraints.txt
NODE_CLIENT := tests/system/node

.PHONY: demo panel install test test-unit test-system bytecode lint

demo: install
	$(BIN)/fuelsim demo

panel: install
	$(BIN)/fuelsim demo --panel

install: .venv/installed

test: test-unit test-system

test-unit: bytecode
	$(BIN)/pytest --ignore tests/system --numprocesses auto --dist worksteal

# These run in real time, and more of them at once than a small PC has cores.
# A process that is held up for a third of a second rightly stops its fill, so a failure is tried again.
test-system: bytecode $(if $(shell command -v npm),$(NODE_CLIENT)/node_modules)
	$(BIN)/pytest tests/system --numprocesses 5 --dist loadgroup --no-loadscope-reorder \
		--reruns 2 --max-suite-reruns 12 --rerun-show-tracebacks

# The tests start hundreds of processes. Told to keep no bytecode, each would compile the source.
bytecode: .venv/installed-dev
	$(BIN)/python -m compileall -q controller drivers simulators

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"fuelctl needs Python 3.11 or newer: name one with make PYTHON=...")'
	@echo "Setting up .venv. This is needed once, and takes a minute or two." >&2
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch .venv/installed $@

# If this fails, the one test that needs it says that it was skipped.
$(NODE_CLIENT)/node_modules: $(NODE_CLIENT)/package-lock.json
	-npm ci --prefix $(NODE_CLIENT) --ignore-scripts --no-audit --no-fund --loglevel error
