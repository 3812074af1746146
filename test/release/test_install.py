"""Installs outside the checkout, in environments that have neither ROS nor torch."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from support.requirements import missing

ROOT = Path(__file__).parents[2]
ROS_VARIABLES = ("PYTHONPATH", "AMENT_PREFIX_PATH", "LD_LIBRARY_PATH")


def run(folder, *command):
    environment = {name: value for name, value in os.environ.items() if name not in ROS_VARIABLES}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    if not (ROOT / ".git").exists():
        missing("this is not a git checkout")
    folder = tmp_path_factory.mktemp("venv")
    run(folder, sys.executable, "-m", "venv", folder)
    return folder / "bin"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_replay_writes_a_bag(venv, tmp_path, source):
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(tmp_path, "git", "clone", "--quiet", ROOT, "clone")
        run(tmp_path, sys.executable, "-m", "build", "--outdir", "dist", "clone")  # by way of the sdist
        package = next(tmp_path.glob("dist/*.whl"))
    run(tmp_path, venv / "pip", "uninstall", "--yes", "traj_predictor")
    run(tmp_path, venv / "pip", "install", "--no-compile", package)
    assert not {"torch", "ros-rclpy"} & set(run(tmp_path, venv / "pip", "list").split())

    run(
        tmp_path,
        venv / "traj-predictor",
        "convert",
        "synthetic",
        "--seconds",
        "1",
        "--no-images",
        "--out",
        "drive",
    )
    summary = run(tmp_path, venv / "traj-predictor", "replay", "drive", "--out", "predictions")
    assert "by iaptp" in summary
    assert "by social-stage" in summary
    assert "traj_predictor/msg/BoxPredictionArray" in (tmp_path / "predictions" / "metadata.yaml").read_text()
    script = "from traj_predictor.api import *; print(Predictor().predict(0, [7], [0], [[1, 2]]).labels)"
    assert run(tmp_path, venv / "python", "-c", script) == "['pedestrian']\n"
    refusal = subprocess.run(
        [venv / "traj-predictor", "train", "iaptp-fast"], capture_output=True, text=True, env={}
    )
    assert (refusal.returncode, "[train]" in refusal.stderr) == (2, True)
