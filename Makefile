PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard kernels/*.py kernels/common/* kernels/cpu/* kernels/driver/* kernels/lab/*)
NATIVE := $(wildcard kernels/common/* kernels/cpu/* kernels/driver/* kernels/lab/* kernels/cuda/* tests/*/*.cpp tests/*/*.h tests/*/*/*.h)
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml)
PLATFORMS ?= manylinux_2_17_x86_64 manylinux_2_17_aarch64 macosx_11_0_x86_64 macosx_11_0_arm64 win_amd64
SCRIPTS := client/web $(wildcard tests/*/*.js)

# CUDA 13 dropped the cards before compute capability 7.5, and needs driver 580.
GPU := $(shell nvidia-smi --query-gpu=compute_cap,driver_version --format=csv,noheader 2>/dev/null \
	| awk -F, 'NR == 1 && $$1 + 0 > 0 { print ($$1 + 0 >= 7.5 && $$2 + 0 >= 580) ? ",cuda13" : ",cuda12" }')

# The CUDA tests' CuPy, for a mock driver, and a second NVRTC. They lie where only those tests look.
CUPY := $(if $(filter Linux,$(shell uname)),$(VENV)/cupy/.installed)

# Many tests wait for real time, so more workers than cores finish sooner.
WORKERS ?= $(shell expr $$(getconf _NPROCESSORS_ONLN) + 1)
# ARGS may pick no test in one of the two runs, for which pytest's status is 5.
MAY_BE_EMPTY := $(if $(ARGS),|| [ $$? = 5 ])

.PHONY: run test test-cuda test-windows wheels lint format dictionaries

run: $(VENV)/.run
	$(BIN)/sparsecast serve --demo $(ARGS)

test: $(VENV)/.test $(CUPY)
	tests/prepare.sh
	$(BIN)/pytest -m "not alone" --numprocesses $(WORKERS) --maxprocesses 6 --dist worksteal $(ARGS) $(MAY_BE_EMPTY)
	$(BIN)/pytest -m alone $(ARGS) $(MAY_BE_EMPTY)

test-cuda: $(VENV)/.test $(CUPY)
	$(BIN)/pytest -m cuda $(ARGS)

test-windows: $(VENV)/.test
	$(MAKE) wheels PLATFORMS=win_amd64
	$(BIN)/python -m tests.windows.run dist/sparsecast-$(VERSION)-py3-none-win_amd64.whl

wheels: | $(BIN)/pip
	for tag in $(PLATFORMS); do \
		SPARSECAST_PLATFORM=$$tag $(BIN)/pip wheel --quiet --no-deps --wheel-dir dist . || exit; \
	done
	@ls dist

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)
	$(BIN)/deno lint $(SCRIPTS)
	$(BIN)/deno fmt --check $(SCRIPTS)
	$(BIN)/deno check client/web
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.test
	$(BIN)/clang-format -i $(NATIVE)
	$(BIN)/deno fmt $(SCRIPTS)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# CLIPS is a folder of the clips that docs/dictionaries.md lists.
SHIPPED := codec/sparsecast/dictionaries
TRAIN := $(BIN)/sparsecast train --overwrite --scales --no-scene --backend cpu
dictionaries: $(VENV)/.test
	$(TRAIN) "$(CLIPS)" -o $(SHIPPED)/default.spd --start default --rounds 3 --steps 8 --megapixels 900
	$(TRAIN) "$(CLIPS)" -o $(SHIPPED)/dct.spd --start dct-v2 --rounds 2 --steps 3 --megapixels 900
	$(TRAIN) "$(CLIPS)"/webcam_* "$(CLIPS)"/face_* "$(CLIPS)"/indoor_* -o $(SHIPPED)/indoor.spd --rounds 2 --megapixels 240
	for class in surveillance sports nature cartoon; do \
		$(TRAIN) "$(CLIPS)"/$${class}_* -o $(SHIPPED)/$$class.spd --rounds 2 --megapixels 240 || exit; \
	done

$(BIN)/pip:
	@echo "Making a Python environment in $(VENV)."
	@$(PYTHON) -m venv $(VENV)

INSTALLING := @echo "Downloading the dependencies and compiling the kernels. This is needed only once."

$(VENV)/.run: pyproject.toml $(KERNELS) | $(BIN)/pip
	$(INSTALLING)
	SPARSECAST_THIS_MACHINE=1 $(BIN)/pip install --quiet --editable ".[camera$(GPU)]"
	@touch $@

$(VENV)/.test: pyproject.toml $(KERNELS) | $(BIN)/pip
	$(INSTALLING)
	$(BIN)/pip install --quiet --no-compile --editable ".[test$(GPU)]"
	@touch $@

$(VENV)/cupy/.installed: tests/cuda/requirements.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --upgrade --target $(@D) --requirement $<
	@touch $@
