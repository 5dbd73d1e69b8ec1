# Each target installs what it needs into .venv. docs/development.md describes them.
PYTHON ?= python3
VENV ?= .venv
ARM := build/arm
BOOT := build/boot
ARM_WHEELS ?= $(ARM)/wheel
EXTRAS ?= bluetooth,gpio,mqtt
# Many tests wait for an emulator, so there are more workers than cores.
WORKERS ?= $(shell expr $$(getconf _NPROCESSORS_ONLN) + 3)

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet
EDITABLE := PYTHONWARNINGS="ignore:Editable installation" $(INSTALL) --editable
BUILD_INPUTS := pyproject.toml setup.py $(wildcard $(addprefix cython_ext/*/*.,pyx pxi h))

export ORT_DISABLE_TELEMETRY := 1

.PHONY: help demo test sanitize lint format bench models dist versions offline arm boot clean

help:
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-8s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.train ## Record, train, run and alert on a simulated wearer
	$(BIN)/wakeband demo $(ARGS)

test: $(VENV)/.develop ## Run the tests on all cores
	$(BIN)/pytest -n $(WORKERS) --dist worksteal $(ARGS)

sanitize: $(VENV)/.develop ## Test the kernels with bounds checks and sanitisers (Linux, gcc)
	sh tools/sanitize.sh $(BIN)/python build/sanitize $(ARGS)

lint: $(VENV)/.develop ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 --follow-imports silent trainer
	$(BIN)/lint-imports

format: $(VENV)/.develop ## Mend what ruff can
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

.PHONY: docs
docs: $(VENV)/.docs ## Build the manual in build/site, and fail on any warning
	$(BIN)/mkdocs build --strict $(ARGS)

bench: $(VENV)/.bench ## Run the benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

models: $(VENV)/.models ## Train the built-in models on the data in WAKEBAND_DATA
	$(BIN)/python -m tools.build_models "$(WAKEBAND_DATA)" $(ARGS)

dist: $(VENV)/.build ## Build the sdist, and from it a wheel for this machine, in dist/
	rm -f dist/*.whl
	$(BIN)/python -m build --quiet --no-isolation

versions: dist build/trixie ## Install that afresh with the newest and the lowest versions, and try it
	sh tools/try-versions.sh $(BIN)/uv build/trixie/usr/bin/python3 highest dist/*x86_64.whl
	sh tools/try-versions.sh $(BIN)/uv $(BIN)/python lowest-direct dist/*x86_64.whl

offline: $(ARM_WHEELS) $(VENV)/.build ## Pack the edge for a Raspberry Pi with no network, in dist/
	sh tools/pack-offline.sh $(BIN)/python $(ARM_WHEELS)/*aarch64.whl $(EXTRAS) dist

arm: offline $(ARM)/root $(VENV)/.develop ## Install that on an emulated Pi, and test it there
	sh tools/install-on-arm.sh $(BIN)/python $(ARM) dist/wakeband-offline.tar
	WAKEBAND_ARM_PYTHON=$(ARM)/env/bin/python $(BIN)/pytest -n auto tests/arm
	sh tools/test-on-arm.sh $(ARM) $(ARGS)

boot: $(BOOT)/root dist $(VENV)/.develop ## Boot the service in QEMU, and listen to it (as root, on Debian)
	sh tools/make-boot-card.sh $(BIN)/python $(BOOT) dist/*x86_64.whl
	WAKEBAND_BOOT=$(BOOT) $(BIN)/pytest --exitfirst --verbose tests/boot $(ARGS)

clean: ## Remove the environment and all that was built
	rm -rf $(VENV) build dist wakeband.egg-info cython_ext/*/*.so

$(ARM)/root: tools/make-arm-root.sh tools/unpack-debian.sh
	sh tools/make-arm-root.sh $@

$(BOOT)/root: tools/make-boot-root.sh
	sh tools/make-boot-root.sh $@

build/trixie: tools/make-trixie-root.sh tools/unpack-debian.sh
	sh tools/make-trixie-root.sh $@

.PHONY: $(ARM)/wheel
$(ARM)/wheel: $(ARM)/root $(VENV)/.build
	sh tools/cross-build.sh $(BIN)/python $(ARM)/root $@

# Dependency groups need pip 25.1.
$(VENV)/.pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "wakeband needs Python 3.11 or later. Name one: make PYTHON=python3.11" >&2; exit 2; }
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv $(VENV)
	$(INSTALL) "pip>=25.1"
	@touch $@

$(VENV)/.train: $(BUILD_INPUTS) $(VENV)/.pip
	@echo "Installing wakeband and compiling its kernels, which takes a minute or so."
	$(EDITABLE) ".[train]"
	@touch $@

$(VENV)/.develop: $(BUILD_INPUTS) $(VENV)/.pip
	@echo "Installing wakeband with all extras and tools, which takes a few minutes."
	$(EDITABLE) ".[all]" --group test --group lint
	@touch $@ $(VENV)/.train $(VENV)/.build

$(VENV)/.docs: pyproject.toml $(VENV)/.pip
	$(INSTALL) --group docs
	@touch $@

$(VENV)/.build: pyproject.toml $(VENV)/.pip
	$(INSTALL) --group build
	@touch $@

$(VENV)/.models: $(VENV)/.train
	$(INSTALL) --group models
	@touch $@

$(VENV)/.bench: $(VENV)/.develop
	$(INSTALL) --group bench
	@touch $@
