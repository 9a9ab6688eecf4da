PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-all test-pi lint docs benchmarks

# make demo ARGS="--data my-export.zip"
demo: $(VENV)/server-installed
	$(BIN)/pacewire demo $(ARGS)

# CI sets TESTS to nothing, which takes in the slow tests too.
TESTS ?= not slow
test: $(VENV)/dev-installed
	$(PYTEST) -m "$(TESTS)" $(ARGS)

test-all:
	$(MAKE) test TESTS=

# A virtual Pi under QEMU, as root. The tests run in a network namespace that has no way out.
PI_PACKAGES := debian-archive-keyring dnsmasq-base dosfstools e2fsprogs iproute2 mmdebstrap mtools qemu-system-x86 qemu-utils
PI_TESTS ?= tests/pi
test-pi: $(VENV)/dev-installed
	dpkg --status $(PI_PACKAGES) >/dev/null 2>&1 || \
		(apt-get update && apt-get install --yes --no-install-recommends $(PI_PACKAGES))
	card=$$($(BIN)/python -m tests.pi.images) && \
		PACEWIRE_VIRTUAL_PI=$$card unshare --net $(BIN)/pytest --timeout 0 $(PI_TESTS) $(ARGS)

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/dev-installed
	$(BIN)/python docs/generate.py

# The E-divisive package that ours is timed beside pins an old numpy, so it comes without its dependencies.
benchmarks: $(VENV)/dev-installed
	$(BIN)/python -m pip install --quiet --no-deps signal-processing-algorithms structlog more-itertools
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Pacewire needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/server-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[server]'
	touch $@

$(VENV)/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[server,fitbit,postgres,dev]'
	touch $@ $(VENV)/server-installed
