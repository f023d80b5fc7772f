# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal
QUICK := tests/solver tests/area/test_units.py tests/market/test_stored_names.py tests/case/test_saved_forms.py \
	tests/settlement/test_allocation.py tests/cli/test_known_answers.py tests/roles/test_channels.py tests/exports

# Tests start many processes, and each would otherwise compile the whole package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test thorough newest lowest lint manual benchmark

demo: .venv/with-report
	$(BIN)/clearing demo

quick: .venv/with-dev
	$(BIN)/$(PYTEST) $(QUICK)

test: .venv/with-dev
	$(BIN)/$(PYTEST)

thorough: .venv/with-dev
	CLEARING_THOROUGH=1 $(BIN)/$(PYTEST)

# After .ci/newest has made that environment.
newest:
	cd "$$(mktemp -d)" && "$(CURDIR)/.venv-newest/bin/clearing" demo --quiet
	.venv-newest/bin/$(PYTEST) $(QUICK)

# PyPSA, which one test compares with, cannot be installed beside the lowest pandas.
lowest:
	PYTHON=$(PYTHON) .ci/lowest
	.venv-lowest/bin/$(PYTEST) --ignore tests/case/importers/test_pypsa_drawn.py

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

manual: .venv/with-dev
	$(BIN)/mkdocs build

benchmark: .venv/with-dev .venv-peer/ready
	$(BIN)/python -m benchmarks.known_costs two-area three-area rts
	$(BIN)/python -m benchmarks.peers two-area three-area rts --egret .venv-peer/bin/python --joint

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[$*]'
	touch $@

# Egret and Pyomo are no dependencies of ours, so that peer has an environment of its own.
.venv-peer/ready: benchmarks/peer-requirements.txt
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install --quiet --requirement $<
	touch $@
