# Each target installs only what it needs: into .venv, or for Jazzy into .venv-jazzy.
PYTHON ?= python3
SHELL := /bin/bash
BIN := $(CURDIR)/.venv/bin
JAZZY_BIN := $(CURDIR)/.venv-jazzy/bin
PIP_INSTALL := -m pip install --quiet --no-compile --disable-pip-version-check
PIP := $(BIN)/python $(PIP_INSTALL)
WORKSPACE := build/workspace
JAZZY_WORKSPACE := build/workspace-jazzy
# colcon cannot share the job slots of this make, and would then compile on one core.
BUILD := MAKEFLAGS=-j$$(nproc) PYTHONPATH="$(CURDIR):$$PYTHONPATH" python test/build_workspace.py
# Live tests mostly wait. With the field checks, rclpy refuses a value of the wrong type, as Humble's always does.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 ROS_PYTHON_CHECK_FIELDS=1 \
  python -m pytest --numprocesses 3
DEMO_BAG := $(or $(BAG),$(if $(VIDEO),out/demo_video,out/demo_drive))
DEMO_CAR := --set risk.speed=4.5 --set risk.footprint=3.3,0.9,-0.9,0.9,-0.9,-0.9,3.3,-0.9
DEMO_OPTIONS := $(if $(BAG)$(VIDEO),,--stages box,agent,heatmap,risk $(DEMO_CAR)) $(OPTIONS)

# pip compiles nothing, so Python must keep what it compiles on first import.
unexport PYTHONDONTWRITEBYTECODE

ifdef ROS_DISTRO
  VENV_OPTIONS := --system-site-packages
  PIP += --constraint constraints-ros.txt
endif

.PHONY: demo test test-jazzy lint venv venv-jazzy workspace workspace-jazzy

# Replay and score a synthetic drive, BAG=... or VIDEO=..., with the shipped models. OPTIONS=... are input
# options. DETECTOR=..., EVERY=... and FRAMES=... are `convert video`'s --model, --every and --frames.
demo: $(if $(VIDEO),.venv/.detector,.venv/.runtime)
	$(BIN)/traj-predictor compile
ifdef VIDEO
	$(if $(BAG),$(error Give BAG or VIDEO, not both))
	$(if $(filter $(abspath out/demo.mp4 out/demo_video),$(abspath $(VIDEO))),$(error The demo writes $(VIDEO): move it))
	@rm -rf out/demo_video
	$(BIN)/traj-predictor convert video "$(VIDEO:~/%=$(HOME)/%)" --out out/demo_video \
	  $(if $(DETECTOR),--model "$(DETECTOR)") $(if $(EVERY),--every $(EVERY)) $(if $(FRAMES),--frames $(FRAMES))
else ifndef BAG
	@rm -rf out/demo_drive
	$(BIN)/traj-predictor convert synthetic --plan --out out/demo_drive
endif
	$(BIN)/traj-predictor replay "$(DEMO_BAG)" --video out/demo.mp4 $(DEMO_OPTIONS)
	@rm -f out/demo.html
	$(BIN)/traj-predictor evaluate "$(DEMO_BAG)" --no-cache --brief --report out/demo.html $(DEMO_OPTIONS) \
	  $(if $(BAG)$(VIDEO),|| echo "There is no report: see above.")
ifdef VIDEO
	@echo "The boxes are model-labelled, so the scores compare with what the detector found later."
else ifndef BAG
	@echo "This drive is synthetic. To score your own bag, run: make demo BAG=my_bag, or VIDEO=clip.mp4"
endif
	@echo "The video is at $(CURDIR)/out/demo.mp4"
	@if [ -f out/demo.html ]; then echo "The report, with plots and all tables, is at $(CURDIR)/out/demo.html"; fi

# TESTS=... go to pytest. The workspace is built while torch is installed.
test: .venv/.ros
	$(MAKE) --jobs 2 --output-sync --no-print-directory lint workspace
	source $(WORKSPACE)/install/setup.bash && PATH="$(BIN):$$PATH" $(PYTEST) --dist loadfile $(TESTS)

# The tests of the nodes again, on Jazzy's wheels with NumPy 1 and without torch.
test-jazzy: workspace-jazzy
	source $(JAZZY_WORKSPACE)/install/setup.bash && PATH="$(JAZZY_BIN):$$PATH" $(PYTEST) test/nodes $(TESTS)

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

workspace: .venv/.ros
	$(BIN)/traj-predictor compile
	PATH="$(BIN):$$PATH" $(BUILD) $(WORKSPACE)

workspace-jazzy: venv-jazzy
	$(JAZZY_BIN)/traj-predictor compile
	PATH="$(JAZZY_BIN):$$PATH" $(BUILD) $(JAZZY_WORKSPACE)

venv: .venv/.everything

venv-jazzy: .venv-jazzy/.ros
ifdef ROS_DISTRO
	$(error Jazzy's wheels would mix with the sourced $(ROS_DISTRO): use a shell without ROS, or `make test`)
endif

.venv/.runtime: setup.py
	$(PYTHON) -m venv $(VENV_OPTIONS) .venv
	$(PIP) --editable '.[report]'
	@touch $@

.venv/.detector: .venv/.runtime
	@echo "Installing PyTorch and transformers for the detector, if they are missing: up to 3 GB from PyPI."
	$(PIP) --editable '.[extract]'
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

# The two venvs may be made at once, so this one keeps its egg-info out of the source folder.
.venv-jazzy/.ros: setup.py constraints-ros.txt test/requirements-jazzy.txt
	$(PYTHON) -m venv .venv-jazzy
	@printf '[egg_info]\negg_base = .venv-jazzy\n' > .venv-jazzy/setuptools.cfg
	DIST_EXTRA_CONFIG=.venv-jazzy/setuptools.cfg $(JAZZY_BIN)/python $(PIP_INSTALL) \
	  --constraint constraints-ros.txt --editable . --requirement test/requirements-jazzy.txt
	@touch $@
