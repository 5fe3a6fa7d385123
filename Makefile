PYTHON ?= $(shell for p in python3.11 python3; do $$p -c 'import sys; assert sys.version_info >= (3, 11)' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check $(PIP_FLAGS)
EXAMPLE_1 = --n 5000 --epsilon 0.5 --target 1e-4 --max-var-degree 13 --max-check-degree 10 --s-min 6

.PHONY: demo figures test test-slow lint

demo: $(VENV)/.installed
	mkdir -p demo
	$(BIN)/jaxldpc design $(EXAMPLE_1) --out demo/design.json --plot demo/design.png
	$(BIN)/jaxldpc build demo/design.json --out demo/code.alist
	$(BIN)/jaxldpc simulate demo/code.alist --epsilon 0.49:0.54:0.01 --s-min 6 --plot demo/simulation.png

figures: $(VENV)/.installed
	$(BIN)/python -m experiments.paper.figures
	$(BIN)/python -m experiments.paper.scaling_parameters

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow" $(TESTS)

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "jaxldpc needs Python 3.11 or later: run make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e ".[dev]"
	touch $@ $(VENV)/.installed
