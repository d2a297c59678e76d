# Every target sets up .venv first if it has to. Only Python 3.11+ and make are needed.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

TABLES := table1 table2 table3 table4 table5
COMPANIONS := $(foreach n,1 2 3 4,nber16708-table$(n)) $(foreach n,2 3 4 5,nber15296-table$(n))
# `make tables SOLVER=damped` runs the algorithm as printed. The tables about its stability always do.
ALWAYS_DAMPED := table1 nber15296-table2 nber15296-table3
SOLVER_OPTION = $(if $(SOLVER),$(if $(filter $@,$(ALWAYS_DAMPED)),,--set solver=$(SOLVER)))

.PHONY: run test lint tables companion-tables figures bench $(TABLES) $(COMPANIONS)
.NOTPARALLEL:  # each sweep takes every core

run: $(READY)
	$(BIN)/gssa run configs/growth.yaml

test: $(READY)
	$(BIN)/pytest -q

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

tables: $(TABLES)
	$(BIN)/python -m replication compare qe2011

companion-tables: $(COMPANIONS)
	$(BIN)/python -m replication compare nber16708
	$(BIN)/python -m replication compare nber15296

$(TABLES) $(COMPANIONS): $(READY)
	$(BIN)/gssa sweep configs/tables/$@.yaml --out results/$@ $(SOLVER_OPTION) > /dev/null
	$(BIN)/python -m replication table $@

figures: $(READY)
	$(BIN)/python -m replication figures

bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@
