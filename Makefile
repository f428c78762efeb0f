PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS ?= fire earthquake openquake canada elt tail parametric flood wildfire burning terms review app book cluster scaling extras commands release transforms

.PHONY: demo test lint notebooks bench reference

demo: .venv/installed
	$(BIN)/perilmap demo --out perilmap-demo

# Without the timeout, one process's idle threads spin on the cores that the others need.
test: .venv/installed
	OPENBLAS_THREAD_TIMEOUT=12 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

# mypy needs the parent name of the four source folders, so it looks at them through links.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=.ci $(BIN)/lint-imports --no-cache
	mkdir -p .venv/typecheck/perilmap
	for folder in geo models pipeline data; do ln -sfn ../../../$$folder .venv/typecheck/perilmap/$$folder; done
	cd .venv/typecheck && ../bin/mypy --config-file ../../pyproject.toml -p perilmap

notebooks: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute notebooks/*.ipynb

bench: .venv/installed
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || exit 1; done

reference: .venv/installed
	$(BIN)/python -m perilmap.pipeline.cli.reference docs/options.md

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Perilmap needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Perilmap and its libraries into .venv. This takes a few minutes, once."
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[test]'
	$(BIN)/python -m compileall -q geo models pipeline data
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
