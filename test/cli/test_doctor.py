import re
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
    assert_line(result, 0, "absent +TensorRT .*pip install tensorrt")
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


def test_bindings_that_are_too_new_for_the_driver(machine, toy, cli):
    machine.device.failures["cudaGetDeviceCount"] = Error.cudaErrorInsufficientDriver
    assert_line(cli("doctor", toy.folder), 1, r"FAILED +GPU .*cuda-python==12\.6\.\*")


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
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert_line(cli("doctor", toy.folder, "--set", "backend=onnxruntime"), status, line)
