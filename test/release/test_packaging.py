"""What pip, setuptools, rosdep, Nav2 and RViz make of the files that we give them."""

import glob
import re
import runpy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
import yaml
from defusedxml import ElementTree
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import OCCUPANCY_TOPIC, RISK_GRID_TOPIC, SPEED_LIMIT_TOPIC

ROOT = Path(__file__).parents[2]
ABORT_ON_ORIN = ["1.19.0", "1.19.2", "1.20.1", "1.21.0", "1.22.1", "1.23.2", "1.24.4", "1.25.1", "1.26.0"]
# Built for NumPy 1, but their metadata lets pip pair them with NumPy 2.
BREAK_ON_NUMPY_2 = ["1.16.3", "1.17.3", "1.18.0"]
# By Python: a release that runs on an Orin and has an aarch64 wheel for it.
WHEELS = {"3.10": "1.18.1", "3.11": "1.27.0", "3.12": "1.27.0", "3.13": "1.27.0", "3.14": "1.27.0"}


@pytest.fixture(scope="module")
def setup():
    with mock.patch("setuptools.setup") as called:
        runpy.run_path(str(ROOT / "setup.py"))
    return called.call_args.kwargs


def allowed(lines, name, python, machine):
    environment = {"python_version": python, "platform_machine": machine}
    specifiers = [
        str(each.specifier)
        for each in map(Requirement, lines)
        if each.name == name and (each.marker is None or each.marker.evaluate(environment))
    ]
    assert specifiers, f"nothing installs {name}"
    return SpecifierSet(",".join(specifiers))


@pytest.mark.parametrize("python", WHEELS)
@pytest.mark.parametrize("beside_ros", [False, True])
def test_pip_finds_an_onnx_runtime_for_a_jetson_and_none_that_aborts(setup, python, beside_ros):
    constraints = re.findall(r"(?m)^\w.*", (ROOT / "constraints-ros.txt").read_text())
    lines = setup["install_requires"] + constraints * beside_ros
    jetson = allowed(lines, "onnxruntime", python, "aarch64")
    assert list(jetson.filter([*BREAK_ON_NUMPY_2, *ABORT_ON_ORIN, WHEELS[python]])) == [WHEELS[python]]
    assert "1.26.4" in allowed(lines, "numpy", python, "aarch64")  # 1.18.1 asks for NumPy 1
    assert "1.23.2" in allowed(lines, "onnxruntime", python, "x86_64")


def test_a_setuptools_that_does_not_recurse_finds_all_package_data(setup):
    """In Ubuntu 22.04's setuptools 59.6, `**` matches one folder, as `*` does."""
    found = {
        Path(name)
        for package, patterns in setup["package_data"].items()
        for pattern in patterns
        for name in glob.glob(f"{glob.escape(str(ROOT))}/{package.replace('.', '/')}/{pattern}")  # noqa: PTH207
    }
    files = [path for path in (ROOT / "traj_predictor").rglob("*") if path.is_file()]
    data = {path for path in files if path.suffix != ".py" and "__pycache__" not in path.parts}
    assert any("benchmarks" in path.parts for path in data)
    assert data - found == set()


def test_rosdep_installs_every_package_that_a_launch_file_starts():
    launches = "".join(path.read_text() for path in (ROOT / "launch").glob("*.py"))
    started = set(re.findall(r'package="(\w+)"', launches)) - {"traj_predictor"}
    declared = {each.text for each in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    assert "rviz2" in started and started <= declared


def test_the_launch_files_need_none_of_our_dependencies():
    """`ros2` may run on the system's Python, which does not see the venv."""
    text = "".join(path.read_text() for path in (ROOT / "launch").glob("*.py"))
    imports = re.findall(r"^(?:from|import) (traj_predictor\S*)", text, re.MULTILINE)
    subprocess.run([sys.executable, "-E", "-S", "-c", f"import {', '.join(imports)}"], cwd=ROOT, check=True)


def test_the_costmap_has_a_plugin_for_each_layer_when_merged_into_nav2s_stock_parameters():
    """Nav2's controller exits if a listed layer has none."""
    config = yaml.safe_load((ROOT / "config" / "nav2_local_costmap.yaml").read_text())
    costmap = config["local_costmap"]["local_costmap"]["ros__parameters"]
    stock = [name for name in costmap["plugins"] if "plugin" not in costmap.get(name, {})]
    assert stock == ["voxel_layer", "inflation_layer"] and costmap["plugins"][-1] == "inflation_layer"
    assert costmap["prediction_layer"]["map_topic"] == f"/{OCCUPANCY_TOPIC}"
    assert costmap["rolling_window"] and costmap["use_maximum"] and not costmap["trinary_costmap"]


def test_rviz_is_told_to_show_its_docks():
    """Without these keys, RViz 2 reads a flag that it never set."""
    window = yaml.safe_load((ROOT / "config" / "onboard.rviz").read_text())["Window Geometry"]
    assert window["Hide Left Dock"] is window["Hide Right Dock"] is False


def test_the_example_for_the_risk_is_complete_and_its_two_sides_agree():
    path = ROOT / "config" / "nav2_risk.yaml"
    config, risk = yaml.safe_load(path.read_text()), load_settings(path).risk
    costmap = config["local_costmap"]["local_costmap"]["ros__parameters"]
    assert all("plugin" in costmap[name] for name in costmap["plugins"])
    assert costmap["risk_layer"]["map_topic"] == f"/{RISK_GRID_TOPIC}"
    assert config["controller_server"]["ros__parameters"]["speed_limit_topic"] == f"/{SPEED_LIMIT_TOPIC}"
    assert (risk.radius, risk.speed) == (costmap["robot_radius"], 0.26)
    assert risk.grid_size >= costmap["width"]
