# Each target installs what it needs into .venv, at the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin

# Two CuPys cannot share an environment, so the one for a real device has its own.
CUDA ?= cuda12
GPU := .venv/$(CUDA)

NATIVE := src/coblock/_backends/native
# Installing also compiles the kernels.
INPUTS := pyproject.toml requirements.lock $(NATIVE)/build.py $(wildcard $(NATIVE)/kernels/*)
INSTALL := -m pip install --quiet --no-compile --constraint requirements.lock --editable

.PHONY: demo docs test test-cuda test-cuda13 test-gpu test-sanitize test-lowest test-arm test-windows wheels lint bench bench-full bench-compare bench-plot bench-gpu gpu-report gpu-model gpu-calls thread-model accuracy paper lock

demo: .venv/.has-demo
	$(BIN)/python docs/demo.py

# The manual as a site, in out/site. It runs the examples, and a warning is an error.
docs: .venv/.has-docs
	rm -rf docs/api docs/gallery out/site
	$(BIN)/sphinx-build --quiet --fail-on-warning docs out/site

test: .venv/.has-dev
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

# The CUDA back end on the real CuPy, with a simulated device. Needs x86-64 Linux and g++.
test-cuda: .venv/.has-dev .venv/.has-cuda-check
	$(BIN)/pytest -n 2 -m cuda --no-skips

# Its main cases on the CuPy for CUDA 13.
CUDA_TESTS := tests/backends/cuda
test-cuda13: .venv/cuda13-check/.ready
	.venv/cuda13-check/bin/pytest -n 2 --no-skips $(CUDA_TESTS)/test_public_calls.py $(CUDA_TESTS)/test_formulas.py

# The CUDA back end on a real device. For a CUDA 13 driver without CUDA 12, add CUDA=cuda13.
test-gpu: $(GPU)/.ready
	$(GPU)/bin/pytest -m cuda --gpu

# The CPU kernels under AddressSanitizer, UBSan and ThreadSanitizer. Needs Linux and g++.
test-sanitize: .venv/.has-dev
	$(BIN)/python -m tests.backends.native.sanitizers

# With the oldest dependencies that pyproject.toml allows, on Debian 12's Python if it is there.
test-lowest: .venv/.has-release
	$(BIN)/uv venv --quiet --clear .venv/lowest \
		--python "$$($(BIN)/uv python find --system 3.11.2 2> /dev/null || echo $(BIN)/python)"
	sed -n 's/.*"\([a-z][a-z0-9-]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > .venv/lowest/pins
	$(BIN)/uv pip install --quiet --python .venv/lowest --constraint .venv/lowest/pins --editable ".[dev]"
	.venv/lowest/bin/pytest -n 2 --dist loadfile -m "not cuda" $(ARGS)

# The source distribution and a wheel for each platform, in dist/.
wheels: .venv/.has-release
	$(BIN)/python .ci/wheels.py

# The wheels in dist/ under qemu and wine. .ci/emulate says what they need.
test-arm test-windows: test-%: .venv/.has-release
	.ci/emulate $* $(ARGS)

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

BENCH = $(BIN)/pytest bench -q -W ignore --benchmark-quiet $(ARGS)
SHOW = $(BIN)/python -m bench.report

bench: .venv/.has-bench | out
	$(BENCH) --benchmark-json out/bench.json
	$(SHOW) out/bench.json

bench-full: .venv/.has-bench | out
	$(BENCH) --full --benchmark-json out/bench-full.json
	$(SHOW) out/bench-full.json

# Fails if, beside its peers, a case is over 30% slower than in a run that `make bench` saved.
SAVED ?= out/bench.json
bench-compare: .venv/.has-bench | out
	$(BENCH) --benchmark-json out/bench-new.json
	$(BIN)/python -m bench.compare $(SAVED) out/bench-new.json

RESULTS ?= bench/results/*.json
bench-plot: .venv/.has-bench
	$(SHOW) --plot $(RESULTS)

bench-gpu: BIN := $(GPU)/bin
bench-gpu: $(GPU)/.ready | out
	$(BENCH) --full -k "gpu_against_cpu or (stages and not numpy)" --benchmark-json out/bench-gpu.json
	$(SHOW) out/bench-gpu.json

# All checks and timings of a real device, within eight minutes, in out/gpu-report.md.
# GPU_PYTHON may name a Python that has the packages already.
gpu-report: $(if $(GPU_PYTHON),,$(GPU)/.ready)
	$(or $(GPU_PYTHON),$(GPU)/bin/python) -m bench.gpu.report $(ARGS)

# Estimates for a large fit, from a smaller one on the simulated device.
gpu-model: .venv/.has-dev .venv/.has-cuda-check
	$(BIN)/python -m bench.gpu $(ARGS)

# NVRTC's time, launches, waits and the host's time on the simulated device, beside release 0.3.0.
gpu-calls: .venv/.has-dev .venv/.has-cuda-check
	$(BIN)/python -m bench.gpu.calls $(ARGS)

# A model of a fit on 8, 32 and 64 threads, from its tasks timed one by one.
thread-model: .venv/.has-bench
	$(BIN)/python -m bench.threads $(ARGS)

# Needs COBLOCK_DATA, unless ARGS names only studies of simulated networks.
accuracy: .venv/.has-bench
	$(BIN)/python -m bench.accuracy $(ARGS)

# Set COBLOCK_DATA for the real networks too.
paper: .venv/.has-bench
	$(BIN)/python -m bench.paper $(ARGS)

out:
	mkdir out

lock: .venv/.has-dev
	$(BIN)/pip freeze --exclude-editable > requirements.lock

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/.has-%: $(INPUTS) | .venv/bin/python
	$(BIN)/python $(INSTALL) ".[$*]"
	touch $@

.venv/cuda13-check/.ready: $(INPUTS)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) ".[cuda13-check]"
	touch $@

$(GPU)/.ready: $(INPUTS)
	$(PYTHON) -m venv $(GPU)
	$(GPU)/bin/python $(INSTALL) ".[bench,$(CUDA)]"
	touch $@
