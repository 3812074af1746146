"""The checks of `doctor`: what is installed, and how to fix what is missing."""

import importlib.util
import os
import platform
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import onnxruntime

from traj_predictor.core.errors import InputError
from traj_predictor.runtime._tensorrt.cuda import Gpu
from traj_predictor.runtime._tensorrt.engine_factory import EngineFactory
from traj_predictor.runtime._tensorrt.errors import NotInstalledError
from traj_predictor.runtime._tensorrt.library import find_tensorrt
from traj_predictor.runtime.bundle import Bundle, open_bundle, shipped_names
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.runtime.settings import RuntimeSettings

_IMPORT_TIMEOUT = 60  # s
_ORIN_ABORTS = ("1.21.", "1.22.")  # versions of ONNX Runtime


@dataclass(frozen=True)
class Finding:
    """One line of the report. An `absent` part is optional; a `FAILED` one must be fixed."""

    state: Literal["ok", "absent", "FAILED"]
    subject: str
    text: str

    def __str__(self) -> str:
        return f"{self.state:<7}{self.subject:<14} {self.text}"


def check_machine(bundles: Sequence[str], settings: RuntimeSettings) -> Iterator[Finding]:
    """Findings on Python, ROS, the GPU, TensorRT and the bundles (the shipped ones, if none is named)."""
    yield Finding(
        "ok", "Python", f"{platform.python_version()} on {platform.machine()}, NumPy {np.__version__}"
    )
    yield _onnx_runtime()
    yield from _ros()
    gpu = tensorrt = factory = None
    try:
        gpu = Gpu()
        yield Finding("ok", "GPU", f"{gpu}, driver for CUDA {gpu.driver}")
    except InputError as error:
        yield _lacking("GPU", error, settings)
    try:
        tensorrt = find_tensorrt()
        yield Finding("ok", "TensorRT", str(tensorrt))
    except InputError as error:
        yield _lacking("TensorRT", error, settings)
    if gpu is not None and tensorrt is not None and settings.backend != "onnxruntime":
        factory = EngineFactory(tensorrt, gpu, settings)
    names = bundles or shipped_names()
    if not names:
        yield Finding("FAILED", "bundles", "none came with the package: install it again")
    for name in names:
        yield from _bundle(name, factory, settings)
    if factory is None:
        yield Finding("absent", "engines", "not compared with ONNX Runtime, since TensorRT is not in use")


def _lacking(subject: str, error: InputError, settings: RuntimeSettings) -> Finding:
    needed = settings.backend == "tensorrt" or settings.precision != "fp32"
    optional = isinstance(error, NotInstalledError) or settings.backend == "onnxruntime"
    return Finding("absent" if optional and not needed else "FAILED", subject, str(error))


def _onnx_runtime() -> Finding:
    text = onnxruntime.__version__
    if platform.machine() == "aarch64" and text.startswith(_ORIN_ABORTS):
        text += ", which aborts on some Orins: if it does, run `pip install 'onnxruntime<1.21'`"
    return Finding("ok", "ONNX Runtime", text)


def _ros() -> Iterator[Finding]:
    if importlib.util.find_spec("rclpy") is None:
        yield Finding("absent", "ROS 2", "the nodes need it: run `source /opt/ros/DISTRO/setup.bash`")
    elif fault := _import_fault("import rclpy.node"):
        yield Finding("FAILED", "ROS 2", f"rclpy does not load ({fault}): use the Python of your ROS")
    else:
        yield Finding("ok", "ROS 2", os.environ.get("ROS_DISTRO", "rclpy loads"))
        if _import_fault("from traj_predictor.msg import TrajectoryArray"):
            fix = "the nodes need them: run `colcon build`, then `source install/setup.bash`"
            yield Finding("absent", "our messages", fix)
        else:
            yield Finding("ok", "our messages", "built")


def _import_fault(statement: str) -> str:
    """Empty if it works. In another process, since a library built for another NumPy can crash."""
    try:
        result = subprocess.run(
            [sys.executable, "-c", statement], capture_output=True, text=True, timeout=_IMPORT_TIMEOUT
        )
    except subprocess.TimeoutExpired:
        return "it hangs"
    if not result.returncode:
        return ""
    lines = result.stderr.splitlines()
    return next((line for line in reversed(lines) if "Error" in line), f"status {result.returncode}")


def _bundle(name: str, factory: EngineFactory | None, settings: RuntimeSettings) -> Iterator[Finding]:
    try:
        bundle = open_bundle(name)
        sessions = {key: OnnxRuntimeSession(graph, settings.threads) for key, graph in bundle.graphs.items()}
        for key, session in sessions.items():
            outputs = session.run(bundle.graphs[key].sample_inputs(2))
            if not all(np.isfinite(array).all() for array in outputs.values()):
                raise InputError(f"{bundle.graphs[key].path} gives NaN or infinity: train or export it again")
    except InputError as error:
        yield Finding("FAILED", "bundle", str(error))
        return
    yield Finding("ok", bundle.name, f"runs on ONNX Runtime, {bundle.horizon:.3g} s ahead")
    if factory is not None:
        yield _engines(bundle, sessions, factory, settings.precision)


def _engines(
    bundle: Bundle, sessions: dict[str, OnnxRuntimeSession], factory: EngineFactory, precision: str
) -> Finding:
    largest = 0.0
    for name, session in sessions.items():
        try:
            engine = factory.engine(bundle, name, session)
        except InputError as error:
            return Finding("FAILED", bundle.name, str(error))
        engine.session.close()
        largest = max(largest, engine.difference)
    return Finding(
        "ok", bundle.name, f"runs on TensorRT in {precision}, within {largest:.1e} of ONNX Runtime"
    )
