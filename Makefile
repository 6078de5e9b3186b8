# Each target installs what it needs into .venv, at the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin

CUDA ?= cuda12

.PHONY: demo test test-cuda test-gpu lint bench lock

demo: .venv/.has-demo
	$(BIN)/python docs/demo.py

test: .venv/.has-dev
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

# The CUDA back end without a card: NVRTC, and the emulator. Needs Linux and g++.
test-cuda: .venv/.has-dev .venv/.has-cuda-check
	$(BIN)/pytest -n 2 -m cuda --no-skips

# The CUDA back end on a real card. For a CUDA 13 driver without CUDA 12, add CUDA=cuda13.
test-gpu: .venv/.has-dev .venv/.has-$(CUDA)
	$(BIN)/pytest -m cuda --gpu

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.has-dev
	$(BIN)/pytest bench

lock: .venv/.has-dev
	$(BIN)/pip freeze --exclude-editable > requirements.lock

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-%: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable ".[$*]"
	touch $@
