"""The checks of `doctor`: what is installed, and how to fix what is missing."""

import importlib.metadata
import importlib.util
import os
import platform
import re
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from traj_predictor.core.errors import InputError
from traj_predictor.runtime._tensorrt.cuda import Gpu
from traj_predictor.runtime._tensorrt.engine_factory import EngineFactory
from traj_predictor.runtime._tensorrt.errors import NotInstalledError
from traj_predictor.runtime._tensorrt.library import find_tensorrt
from traj_predictor.runtime.bundle import Bundle, open_bundle, shipped_names
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.runtime.settings import RuntimeSettings

_TRIAL_TIMEOUT = 60  # s
_LONGEST_QUOTE = 120  # characters of a crash's message
_ORIN_ABORTS = re.compile(r"1\.(19|2[0-6])\.")  # versions of ONNX Runtime; setup.py excludes the same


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
    names = bundles or shipped_names()
    yield (runtime := _onnx_runtime(names, settings))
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
    if not names:
        yield Finding("FAILED", "bundles", "none came with the package: install it again")
    if runtime.state == "FAILED":
        yield Finding("absent", "bundles", "not run, since ONNX Runtime does not work")
        return
    for name in names:
        yield from _bundle(name, factory, settings)
    if factory is None:
        yield Finding("absent", "engines", "not compared with ONNX Runtime, since TensorRT is not in use")


def _lacking(subject: str, error: InputError, settings: RuntimeSettings) -> Finding:
    needed = settings.backend == "tensorrt" or settings.precision != "fp32"
    optional = isinstance(error, NotInstalledError) or settings.backend == "onnxruntime"
    return Finding("absent" if optional and not needed else "FAILED", subject, str(error))


def _onnx_runtime(bundles: Sequence[str], settings: RuntimeSettings) -> Finding:
    printed, fault = _trial("-m", "traj_predictor.runtime._trial_run", str(settings.threads), *bundles)
    installed = (each.version for each in importlib.metadata.distributions(name="onnxruntime"))
    version = printed.partition("\n")[0] or next(installed, "of an unknown version")
    aborts = platform.machine() == "aarch64" and _ORIN_ABORTS.match(version)
    fix = "run `pip install --upgrade onnxruntime`"
    if platform.machine() == "aarch64":
        wanted = "==1.18.1" if sys.version_info < (3, 11) else ">=1.27"
        fix = f"run `pip install 'onnxruntime{wanted}'`"
    if aborts:
        fix = f"this version aborts on a Jetson Orin with cores offline, as in its low-power modes, so {fix}"
    if fault:
        when = "when it runs a model" if printed else "on import"
        return Finding("FAILED", "ONNX Runtime", f"{version} fails {when} ({fault}): {fix}")
    return Finding("ok", "ONNX Runtime", f"{version} runs now, but {fix}" if aborts else version)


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
    """Empty if it works."""
    return _trial("-c", statement)[1]


def _trial(*arguments: str) -> tuple[str, str]:
    """What Python prints, and its fault if it has one. In another process, since a library can crash."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    try:
        result = subprocess.run(
            [sys.executable, *arguments], capture_output=True, env=environment, timeout=_TRIAL_TIMEOUT
        )
    except subprocess.TimeoutExpired as expired:
        return (expired.stdout or b"").decode(errors="replace"), "it hangs"
    printed, lines = (
        result.stdout.decode(errors="replace"),
        result.stderr.decode(errors="replace").splitlines(),
    )
    if result.returncode < 0:
        last_words = [line.strip()[-_LONGEST_QUOTE:] for line in lines if line.strip()][-1:]
        return printed, ": ".join([str(signal.strsignal(-result.returncode)).lower(), *last_words])
    cause = next((line for line in reversed(lines) if "Error" in line), f"status {result.returncode}")
    return printed, cause if result.returncode else ""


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
