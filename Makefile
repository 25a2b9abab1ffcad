# Each target sets up all that it needs, in .venv.
PYTHON ?= $(shell python3.11 -V > /dev/null 2>&1 && echo python3.11 || echo python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The tests start many processes, which would each compile the project again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-sumo lint openapi constraints lowest

demo: .venv/has-metrompc
	$(BIN)/metrompc demo

test: .venv/has-dev-tools
	sh .ci/system-packages
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

test-sumo: .venv/has-sumo
	sh .ci/system-packages sumo
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest tests/plant/sumo

lint: .venv/has-dev-tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

openapi: .venv/has-metrompc
	$(BIN)/python -m metrompc.service.api.openapi > docs/openapi.json

# Runs the demo on the lowest versions that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) .ci/lowest.py > build/lowest/constraints.txt
	build/lowest/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		-c build/lowest/constraints.txt '.[search,cluster]'
	build/lowest/bin/metrompc demo --out build/lowest/demo

# Pins the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet --disable-pip-version-check --no-compile -e '.[dev,sumo]'
	echo '# Written by `make constraints`.' > constraints.txt
	build/pins/bin/python -m pip list --format freeze --disable-pip-version-check \
		--exclude metrompc --exclude pip --exclude setuptools >> constraints.txt
	rm -r build/pins

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'metrompc needs Python 3.11 or newer; name one with PYTHON=...' >&2; exit 2; }
	$(PYTHON) -m venv .venv

.venv/has-metrompc: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/has-dev-tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/has-metrompc

.venv/has-sumo: .venv/has-dev-tools
	$(INSTALL) --no-compile -e '.[sumo]'
	touch $@
