PYTHON ?= python3
VENV ?= .venv
OLDEST ?= .venv-oldest
BOARD ?= runs/leaderboard
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints/dev.txt
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: install docs benchmark test lint test-slow test-oldest speed leaderboard publish

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints/dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ato-gym needs Python 3.11 or newer; try make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) torch
	$(INSTALL) --editable ".[dev]"
	$(INSTALL) --no-deps gymnax  # Its cap on Gymnasium would keep the tests off the newest one.
	touch $@

$(VENV)/.extras: $(VENV)/.installed
	$(INSTALL) --editable ".[ray,rllib,zoo,minari,graph,peers]"
	touch $@

# Trains a shortened PPO run and compares it with the baselines and the shipped agents.
benchmark: install
	$(BIN)/ato-gym benchmark paper --train ppo --steps 2000000 --sddp

test: install
	$(BIN)/python $(PYTEST)

# Writes the manual to site/.
docs: install
	$(BIN)/mkdocs build --strict

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Ray, RLlib, RL Zoo, Minari, installation from a wheel and from git, and the long checks of results.
test-slow: $(VENV)/.extras
	$(BIN)/python -m pytest -m slow

# The tests on the oldest release of everything that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --constraint constraints/dev.txt torch
	$(OLDEST)/bin/python -m pip install --quiet --constraint constraints/dev.txt --constraint constraints/oldest.txt \
	  --editable ".[dev,jax,ray,zoo,minari]"
	$(OLDEST)/bin/python $(PYTEST)
	$(OLDEST)/bin/python -m pytest -m slow tests/adapters -k "zoo or minari"

speed: $(VENV)/.extras
	$(BIN)/python benchmarks/paths.py
	$(BIN)/python benchmarks/chains.py
	$(BIN)/python benchmarks/waits.py
	$(BIN)/ato-gym speed --scale

leaderboard: install
	$(BIN)/python agents/remake_leaderboard.py $(BOARD)

# Copies a finished leaderboard into agents/results/ and the package, with each agent's first seed.
publish:
	mkdir -p agents/results/v5 && cp $(BOARD)/leaderboard*.* agents/results/v5/
	for run in $(BOARD)/agents/*/*/seed-0; do \
	  place=ato_gym/agents/shipped/v5/$$(dirname $${run#$(BOARD)/agents/}); mkdir -p $$place && cp $$run/* $$place || exit 1; \
	done
	cp $(BOARD)/leaderboard.json ato_gym/evaluation/suite/leaderboard-v5.json
