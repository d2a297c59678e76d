# Each target is a task of tasks.py, which also works without make: `python tasks.py run`.
# `make tables SOLVER=damped` runs the algorithm as printed, and `make bench ONLY=NAME` one benchmark.
PYTHON ?= python3
TABLES := table1 table2 table3 table4 table5
COMPANIONS := $(foreach n,1 2 3 4,nber16708-table$(n)) $(foreach n,2 3 4 5,nber15296-table$(n))
TASKS := run test lint tables companion-tables figures bench $(TABLES) $(COMPANIONS)

.PHONY: $(TASKS)
.NOTPARALLEL:  # each sweep takes every core

$(TASKS):
	@$(PYTHON) tasks.py $@ $(if $(SOLVER),--solver $(SOLVER)) $(if $(ONLY),--only $(ONLY))
