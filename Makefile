VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
else
PYTHON ?= python3
BIN := $(VENV)/bin
endif
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
TOUCH := $(BIN)/python -c "import pathlib, sys; [pathlib.Path(name).touch() for name in sys.argv[1:]]"

.PHONY: demo test lint docs help

demo: $(VENV)/.train ## Install into .venv, train an agent and score it
	$(BIN)/wpmec demo

test: $(VENV)/.dev ## Install every extra, and run the tests on all cores
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.dev ## Run ruff, mypy and the import check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs ## Build the manual and the API reference into site/
	$(BIN)/mkdocs build

help: ## List these targets
	@$(PYTHON) -c "import re; [print('make %-5s %s' % row) for row in re.findall(r'(?m)^(\w+):.*## (.*)', open('Makefile').read())]"

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.train: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) ".[train]"
	@$(TOUCH) $@

$(VENV)/.docs: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) ".[docs]"
	@$(TOUCH) $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) ".[train,cluster,tables,multi-agent,offline,docs,dev]"
	@$(TOUCH) $@ $(VENV)/.train $(VENV)/.docs
