PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
HAS_R := Rscript -e 'library(quantreg)' >/dev/null 2>&1

.PHONY: report test lint lab r-bridge

# Options go in ARGS, as in: make report ARGS="-p k 80"
report: $(VENV)/.base r-bridge
	$(BIN)/ceqte run $(ARGS)

test: $(VENV)/.dev r-bridge
	$(BIN)/pytest --numprocesses auto --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(VENV)/.lab r-bridge
	$(BIN)/jupyter lab notebooks

# R is optional, and rpy2 cannot be installed without it.
r-bridge: $(VENV)/.base
	@if [ ! -e $(VENV)/.r ] && $(HAS_R); then \
		echo "Found R with quantreg; installing rpy2."; \
		{ $(INSTALL) --editable ".[r]" && touch $(VENV)/.r; } || \
		echo "rpy2 did not install, so the R cross-check will not run. See docs/r-and-stata.md."; \
	fi

$(VENV)/.base: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("ceqte needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	@echo "Installing ceqte into $(VENV); the first time takes a minute or two."
	@$(PYTHON) -m venv $(VENV)
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev $(VENV)/.lab: $(VENV)/.%: $(VENV)/.base
	$(INSTALL) --editable ".[$*]"
	@touch $@
