# `setup`, `run` and `test` need only make, and a Python for which the pinned libraries have been built.
FITS := import platform, sys; \
	newest = 13 if (sys.platform, platform.machine()) == ("darwin", "x86_64") else 15; \
	sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, newest))
PYTHON ?= python3 python3.13 python3.12 python3.11 python3.14 python3.15 python
FITTING_PYTHON = $(shell for python in $(PYTHON); do $$python -c '$(FITS)' 2>/dev/null && echo $$python && break; done)
NEEDS_PYTHON := ptwola needs Python 3.11 to 3.15, or up to 3.13 on an Intel Mac. Name one with `make PYTHON=/path/to/python`
# Building these from source takes long, and mostly fails.
PREBUILT := av,llvmlite,numba,numpy,scipy
NEEDS_PLATFORM := If no version of a library was found: ptwola needs Linux with glibc 2.28, macOS 14 or x86-64 Windows.
UV ?= uv
BIN := .venv/bin
TYPED_SOURCE := $(wildcard service clients/python/ptwola_client benchmarks training)
LOCK = $(UV) pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-annotate \
	--custom-compile-command 'make lock'

.PHONY: help run setup setup-integration test lint format lock

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-18s %s\n", $$1, $$2 }' Makefile

run: .venv/installed-service ## Start the service on 127.0.0.1:8000; ARGS go to `ptwola serve`
	$(BIN)/ptwola serve $(ARGS)

# Compiled once here, or each of the tests' workers and servers would do it at the same time.
setup: .venv/installed-dev ## Install the service, the client and the test tools in .venv, and compile the kernels
	@$(BIN)/python -c 'from ptwola.dsp.canceller import warm_up; warm_up()'

setup-integration: .venv/installed-integration ## Add Playwright, Pipecat, LiveKit and the Kubernetes schemas

test: setup ## Run the tests; ARGS go to pytest
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: setup-integration ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy $(TYPED_SOURCE)
	$(BIN)/lint-imports --no-logo

format: .venv/installed-dev ## Format the code and sort its imports
	$(BIN)/ruff check --select I --fix
	$(BIN)/ruff format

# The largest set is resolved first and binds the others, so the image runs the versions that were tested.
lock: ## Rewrite requirements/ from pyproject.toml (needs uv); ARGS=--upgrade moves the pins
	$(LOCK) --extra dev --extra integration $(ARGS) --output-file requirements/integration.txt
	$(LOCK) --extra dev --constraint requirements/integration.txt --output-file requirements/dev.txt
	$(LOCK) --constraint requirements/integration.txt --output-file requirements/service.txt

$(BIN)/pip:
	$(or $(FITTING_PYTHON),$(error $(NEEDS_PYTHON))) -m venv .venv

# The integration set holds the dev set.
.venv/installed-%: requirements/%.txt pyproject.toml $(wildcard clients/python/pyproject.toml) | $(BIN)/pip
	@echo "Installing $< in .venv. The first time takes a minute or two."
	@$(BIN)/pip install -qq --disable-pip-version-check --only-binary $(PREBUILT) --requirement $< || \
		{ echo "$(NEEDS_PLATFORM)" >&2; exit 1; }
	@$(BIN)/pip install -qq --disable-pip-version-check --no-deps \
		$(foreach project,$(dir $(filter %pyproject.toml,$^)),--editable $(project))
	@touch $@ $(if $(filter integration,$*),.venv/installed-dev)
