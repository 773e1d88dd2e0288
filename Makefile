PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: run test test-slow test-slurm test-oldest lint bench clean

# The README's example, afresh in a folder of its own, and then its report.
run: $(VENV)/.has-core
	@rm -rf $(VENV)/example && mkdir $(VENV)/example
	@sed -n '/^```python/,/^```$$/{/^```/!p;}' README.md > $(VENV)/example/lowpass.py
	cd $(VENV)/example && OPENBLAS_NUM_THREADS=1 ../bin/python lowpass.py
	$(BIN)/hierbb show $(VENV)/example/lowpass.jsonl --html $(VENV)/example/lowpass.html

PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

test: $(VENV)/.has-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.has-test
	$(PYTEST) -m slow

# Against a real SLURM, which needs root and the Debian packages that .ci/run names.
test-slurm: $(VENV)/.has-test $(VENV)/.has-slurm
	$(SUDO) tests/slurm/with-slurm $(BIN)/python -B -m pytest -p no:cacheprovider --numprocesses 3 tests/slurm $(ARGS)

# The oldest versions that pyproject.toml allows, in an environment of their own.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^dependencies/,/^lint/p' pyproject.toml | grep -v -e ^bench -e ^simulators | grep -o '[A-Za-z0-9-]*>=[0-9.]*' \
		| grep -v -e pytest -e xdist -e hypothesis -e hatchling | sed 's/>=/==/' > .venv-oldest/oldest.txt
	$(MAKE) test VENV=.venv-oldest PINS='--constraint .venv-oldest/oldest.txt'

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m cases simulators $(ARGS)

clean:
	rm -rf $(VENV)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PINS) --editable ".[$*]"
	touch $@
