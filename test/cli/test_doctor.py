import os
import platform
import re
import subprocess
import sys

import pytest

from support.fake_cuda import Error
from support.toy_bundle import single_node_bundle
from traj_predictor.runtime.bundle import shipped_names

pytest_plugins = ["support.engine_fixtures"]


@pytest.fixture(autouse=True)
def no_ros(monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)


def assert_line(result, status, pattern):
    assert result.status == status, result.out + result.err
    assert re.search(f"^{pattern}", result.out, re.MULTILINE), result.out


def test_a_machine_with_nothing_optional_is_fine_and_gets_advice(machine, cli):
    machine.install(None)
    machine.device.driver = 0
    result = cli("doctor")
    assert_line(result, 0, "absent +ROS 2 .*setup.bash")
    assert_line(result, 0, "absent +GPU .*driver")
    assert_line(result, 0, "absent +TensorRT .*pip install tensorrt.*CUDA 13.*tensorrt-cu12")
    assert_line(result, 0, "absent +engines +not compared")
    assert result.out.count("runs on ONNX Runtime") == len(shipped_names())
    assert len(result.out.splitlines()) < 24


def test_what_the_settings_need_is_not_optional(machine, toy, cli):
    machine.install(None)
    for need in ("backend=tensorrt", "precision=fp16"):
        assert_line(cli("doctor", toy.folder, "--set", need), 1, "FAILED +TensorRT")
    assert "must be one of" in cli("doctor", "--set", "backend=cuda").refusal


def test_engines_are_compared(prepared, toy, cli):
    result = cli("doctor", toy.folder)
    assert_line(result, 0, r"ok +GPU +Orin \(compute capability 8.7\), driver for CUDA 12.6")
    assert_line(result, 0, "ok +toy +runs on TensorRT in fp32, within 0.0e")
    prepared.device.tamper = lambda outputs: dict.fromkeys(outputs, 9.0)
    assert_line(cli("doctor", toy.folder), 1, "FAILED +toy .*differs from ONNX Runtime")
    assert prepared.device.in_use == 0


@pytest.mark.parametrize(
    ("processor", "driver", "fix"),
    [
        ("aarch64", 12060, "'cuda-python==12.6.*'`"),
        ("x86_64", 12070, "'cuda-python<13' tensorrt-cu12`"),
        ("x86_64", 11080, "a driver for CUDA 12 or later"),
    ],
)
def test_bindings_that_are_too_new_for_the_driver(machine, toy, cli, monkeypatch, processor, driver, fix):
    monkeypatch.setattr(platform, "machine", lambda: processor)
    machine.device.driver = driver
    machine.device.failures["cudaGetDeviceCount"] = Error.cudaErrorInsufficientDriver
    assert_line(cli("doctor", toy.folder), 1, f"FAILED +GPU .*{re.escape(fix)}$")


ABORTING = """
import os, resource
from unittest.mock import Mock as SessionOptions
__version__ = "1.23.2"
def InferenceSession(*_):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.write(2, b"stl_vector.h: Assertion failed.")
    os.abort()
"""
ON_A_JETSON = """
import platform, sys
platform.machine = lambda: "aarch64"
from traj_predictor.cli.main import main
sys.exit(main(["doctor"]))
"""


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        (ABORTING + "InferenceSession()", r"on import \(aborted: stl_vector"),
        (ABORTING, r"when it runs a model \(aborted: stl_vector"),
        ("raise ImportError('built for NumPy 1')", r"on import \(ImportError: built for NumPy 1"),
    ],
    ids=["import", "session", "error"],
)
def test_an_onnx_runtime_that_aborts_is_survived_and_named(tmp_path, source, fault):
    (tmp_path / "onnxruntime.py").write_text(source)
    (tmp_path / "onnxruntime-1.23.2.dist-info").mkdir()
    (tmp_path / "onnxruntime-1.23.2.dist-info" / "METADATA").write_text("Name: onnxruntime\nVersion: 1.23.2")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    result = subprocess.run(
        [sys.executable, "-c", ON_A_JETSON], env=environment, capture_output=True, text=True
    )
    assert result.returncode == 1, result.stderr
    fix = r"Orin with cores offline.*'onnxruntime(==1\.18\.1|>=1\.27)'"
    assert re.search(f"FAILED +ONNX Runtime +1.23.2 fails {fault}.*{fix}", result.stdout), result.stdout
    assert re.search("TensorRT.*\nabsent +bundles +not run", result.stdout)


def test_a_bad_bundle_does_not_hide_the_others(machine, toy, cli, tmp_path):
    unfit = single_node_bundle(tmp_path / "unfit", "Acosh")
    result = cli("doctor", tmp_path, unfit.folder, toy.folder, "--set", "backend=onnxruntime")
    assert_line(result, 1, "FAILED +bundle .*is not a bundle")
    assert_line(result, 1, "FAILED +bundle .*gives NaN")
    assert_line(result, 1, "ok +toy +runs on ONNX Runtime")
    assert machine.builds == []


@pytest.mark.parametrize(
    ("node", "status", "line"),
    [
        ("", 0, "ok +ROS 2 +humble"),
        ("import _rclpy_pybind11", 1, "FAILED +ROS 2 .*No module named '_rclpy_pybind11'"),
    ],
)
def test_ros_is_really_loaded(machine, toy, cli, tmp_path, monkeypatch, node, status, line):
    (tmp_path / "rclpy").mkdir()
    (tmp_path / "rclpy" / "__init__.py").touch()
    (tmp_path / "rclpy" / "node.py").write_text(node)
    monkeypatch.delitem(sys.modules, "rclpy")
    monkeypatch.setenv("ROS_DISTRO", "humble")
    with monkeypatch.context() as patch:  # undone before `machine`, or its fakes would stay on the path
        patch.syspath_prepend(tmp_path)
        assert_line(cli("doctor", toy.folder, "--set", "backend=onnxruntime"), status, line)
