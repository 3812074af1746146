# Each target installs into .venv only what it needs.
PYTHON ?= python3
SHELL := /bin/bash
BIN := $(CURDIR)/.venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check
WORKSPACE := build/workspace

ifdef ROS_DISTRO
  VENV_OPTIONS := --system-site-packages
  PIP += --constraint constraints-ros.txt
endif

.PHONY: demo test lint venv workspace

# Replay a synthetic drive, or BAG=..., through the shipped models. OPTIONS=... go to `replay`.
demo: .venv/.runtime
ifndef BAG
	@rm -rf out/demo_drive
	$(BIN)/traj-predictor convert synthetic --out out/demo_drive
endif
	$(BIN)/traj-predictor replay "$(or $(BAG),out/demo_drive)" --video out/demo.mp4 $(OPTIONS)
	@echo "The video is at $(CURDIR)/out/demo.mp4"

# TESTS=... go to pytest.
test: venv
	$(MAKE) --jobs 2 --output-sync --no-print-directory lint workspace
	source $(WORKSPACE)/install/setup.bash && PATH="$(BIN):$$PATH" OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
	  python -m pytest --numprocesses 2 --dist loadfile $(TESTS)

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

workspace: venv
	PATH="$(BIN):$$PATH" python test/build_workspace.py $(WORKSPACE)

venv: .venv/.everything

.venv/.runtime: setup.py
	$(PYTHON) -m venv $(VENV_OPTIONS) .venv
	$(PIP) --editable .
	@touch $@

.venv/.everything: .venv/.runtime test/requirements.txt test/requirements-ros.txt
	$(PIP) --editable '.[extract,tensorrt,test]' --requirement test/requirements.txt
ifndef ROS_DISTRO
	$(PIP) --requirement test/requirements-ros.txt
endif
ifeq ($(shell uname -m),x86_64)
	$(PIP) --only-binary :all: --no-deps tensorrt-rtx-cu12-libs tensorrt-rtx-cu12-bindings
endif
	@touch $@
