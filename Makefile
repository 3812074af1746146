# Each target installs into .venv only what it needs.
PYTHON ?= python3
SHELL := /bin/bash
BIN := $(CURDIR)/.venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check
WORKSPACE := build/workspace
DEMO_BAG := $(or $(BAG),out/demo_drive)

ifdef ROS_DISTRO
  VENV_OPTIONS := --system-site-packages
  PIP += --constraint constraints-ros.txt
endif

.PHONY: demo test lint venv workspace

# Replay and score a synthetic drive, or BAG=..., with the shipped models. OPTIONS=... are input options.
demo: .venv/.runtime
ifndef BAG
	@rm -rf out/demo_drive
	$(BIN)/traj-predictor convert synthetic --out out/demo_drive
endif
	$(BIN)/traj-predictor replay "$(DEMO_BAG)" --video out/demo.mp4 $(OPTIONS)
	@rm -f out/demo.html
	$(BIN)/traj-predictor evaluate "$(DEMO_BAG)" --no-cache --brief --report out/demo.html $(OPTIONS) \
	  $(if $(BAG),|| echo "There is no report: see above.")
ifndef BAG
	@echo "This drive is synthetic. To score your own bag, run: make demo BAG=my_bag"
endif
	@echo "The video is at $(CURDIR)/out/demo.mp4"
	@if [ -f out/demo.html ]; then echo "The report, with plots and all tables, is at $(CURDIR)/out/demo.html"; fi

# TESTS=... go to pytest. The workspace is built while torch is installed; live tests mostly wait.
test: .venv/.ros
	$(MAKE) --jobs 2 --output-sync --no-print-directory lint workspace
	source $(WORKSPACE)/install/setup.bash && PATH="$(BIN):$$PATH" OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
	  python -m pytest --numprocesses 3 --dist loadfile $(TESTS)

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

workspace: .venv/.ros
	PATH="$(BIN):$$PATH" PYTHONPATH="$(CURDIR):$$PYTHONPATH" python test/build_workspace.py $(WORKSPACE)

venv: .venv/.everything

.venv/.runtime: setup.py
	$(PYTHON) -m venv $(VENV_OPTIONS) .venv
	$(PIP) --editable '.[report]'
	@touch $@

.venv/.ros: .venv/.runtime test/requirements-ros.txt
ifndef ROS_DISTRO
	$(PIP) --requirement test/requirements-ros.txt
endif
	@touch $@

.venv/.everything: .venv/.ros test/requirements.txt
	$(PIP) --editable '.[extract,fleet,tensorrt,test]' --requirement test/requirements.txt
ifeq ($(shell uname -m),x86_64)
	$(PIP) --only-binary :all: --no-deps tensorrt-rtx-cu12-libs tensorrt-rtx-cu12-bindings
endif
	@touch $@
