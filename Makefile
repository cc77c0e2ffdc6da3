# Each target sets up what it needs in .venv. Only Python 3.11 or newer and make are required.
PYTHON ?= python3
# Tests start hundreds of processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# Neighbouring tests stay with one process, which then compiles their kernels once.
BOTH_CORES := --numprocesses 2 --dist worksteal
# With this, a test that lacks its tool fails rather than skips.
EMULATED := HIL_TESTS_MUST_RUN=1 $(BIN)/python -m pytest
# Run as Python, a kernel warns of an overflow that would pass in silence when it is compiled.
SAFETY_TESTS := -m "not compiled" -W error::RuntimeWarning tests/ecu/safety \
	tests/hil/bus/test_codec.py tests/hil/nodes/test_ecu_core.py tests/hil/nodes/test_machines.py
SCHEDULES ?= 10000

.PHONY: run test test-arm test-deploy test-slow test-vcan test-wine lint check-install coverage mutants campaign results clean

run: .venv/has-product
	$(BIN)/hil run --speed 50 $(ARGS)

test: .venv/has-dev
	$(BIN)/python -m pytest $(BOTH_CORES) -m "not slow" $(ARGS)

test-slow: .venv/has-dev
	$(BIN)/python -m pytest $(BOTH_CORES) -m slow $(ARGS)

# These download into build/ first. The tests themselves are offline.
test-arm: .venv/has-dev build/arm-root build/wheels-aarch64
	$(EMULATED) tests/emulated/test_arm.py $(ARGS)

test-deploy: .venv/has-dev build/wheels-native
	$(EMULATED) tests/emulated/test_deploy.py $(ARGS)

test-vcan: .venv/has-dev build/kernel/vmlinuz
	$(BIN)/python -m pytest tests/emulated/test_vcan.py $(ARGS)

test-wine: .venv/has-dev build/windows-python
	$(EMULATED) tests/emulated/test_wine.py $(ARGS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every branch of the safety logic, by its own unit tests. Its kernels run as Python for that.
coverage: .venv/has-dev
	NUMBA_DISABLE_JIT=1 $(BIN)/coverage run -m pytest --quiet $(SAFETY_TESTS)
	$(BIN)/coverage report

# The same tests must notice each small change to it. ARGS="core.take steps" picks some.
mutants: .venv/has-dev
	NUMBA_DISABLE_JIT=1 $(BIN)/python -m tests.mutants $(ARGS) -- $(SAFETY_TESTS)

check-install: .venv/has-dev
	.ci/check-install

campaign: .venv/has-dev
	$(BIN)/python -m pytest $(BOTH_CORES) --quiet tests/system/test_campaign.py --schedules $(SCHEDULES)

# Pass ARGS="--cycle FILE" for a further route.
results: .venv/has-dev
	rm -rf build/studies
	$(BIN)/hil study all --out build/studies $(ARGS)
	cp build/studies/results.md docs/results.md

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

.venv/has-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[all,dev]'
	@touch $@ .venv/has-product

build/arm-root:
	tests/emulated/fetch-arm-root $@

build/wheels-aarch64: .venv/has-dev build/arm-root
	tests/emulated/fetch-wheels $@ aarch64 build/arm-root/usr/bin/python3

build/wheels-native: .venv/has-dev
	tests/emulated/fetch-wheels $@ "$$(uname -m)" "$$(PATH=/usr/local/bin:/usr/bin command -v python3)"

build/windows-python: tests/emulated/wine-pins.txt pyproject.toml constraints.txt | .venv/has-dev
	tests/emulated/fetch-windows-python $@

build/kernel/vmlinuz:
	tests/emulated/fetch-kernel build/kernel
