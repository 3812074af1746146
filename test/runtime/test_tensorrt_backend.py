"""The TensorRT back end and the choice of a back end, against the stand-ins."""

import logging
import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import onnx
import psutil
import pytest

from support.fake_cuda import Error
from support.fake_machine import FLAVOURS, named, wait_until
from support.fake_tensorrt import split_plan
from support.toy_bundle import LIMITS, single_node_bundle, toy_bundle, toy_inputs
from traj_predictor.core.errors import InputError
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.runtime.settings import RuntimeSettings

pytest_plugins = ["support.engine_fixtures"]
AUTO = RuntimeSettings()


def assert_right(model, inputs, graph="model", tolerance=1e-6):
    expected = OnnxRuntimeSession(model.bundle.graphs[graph]).run(inputs)
    outputs = model.run(inputs, graph)
    assert list(outputs) == list(expected)
    for name, array in outputs.items():
        assert (array.dtype, array.shape) == (np.float32, expected[name].shape)
        np.testing.assert_allclose(array, expected[name], rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_every_size_agrees_with_onnx_runtime(machine, toy, flavour):
    machine.install(flavour)
    model = Model(toy, AUTO)
    assert model.backend.startswith("tensorrt fp32")
    assert f"{FLAVOURS[flavour][1]} on Orin" in model.backend
    sizes = [(1, 1), (40, 9), (3, 9), (40, 1), (13, 5), (13, 5), (5, 5)]
    machine.device.calls.clear()
    for seed, (agents, lanes) in enumerate(sizes):
        assert_right(model, toy_inputs(toy, agents, lanes, seed))
    frames = len(sizes)
    assert machine.device.calls == {
        "cudaMemcpyAsync": 2 * frames,
        "execute_async_v3": frames,
        "cudaStreamSynchronize": frames,
    }
    header, _ = split_plan(machine.engines[0].read_bytes())
    assert (header["flags"], header["streams"]) == ([], 1)
    model.close()
    assert machine.device.in_use == 0


@pytest.mark.parametrize("flavour", ["10", "11"])
def test_fp16_is_in_the_graph_that_is_built(machine, toy, flavour):
    machine.install(flavour)
    model = Model(toy, named(precision="fp16"))
    assert model.backend.startswith("tensorrt fp16")
    graph = onnx.load_from_string(split_plan(machine.engines[0].read_bytes())[1]).graph
    types = {tensor.name: tensor.data_type for tensor in graph.initializer}
    half, full = onnx.TensorProto.FLOAT16, onnx.TensorProto.FLOAT
    assert types == {"weight/fp16": half, "bias/fp16": half, "huge": full}
    assert_right(model, toy_inputs(toy, 6), tolerance=1e-2)


def test_fp16_is_never_quietly_fp32(machine, toy, tmp_path):
    with pytest.raises(InputError, match="no layer that can run in FP16"):
        Model(single_node_bundle(tmp_path / "plain", "Tanh"), RuntimeSettings(precision="fp16"))
    with pytest.raises(InputError, match="fp32 only"):
        Model(toy, RuntimeSettings(backend="onnxruntime", precision="fp16"))
    machine.install(None)
    with pytest.raises(InputError, match="in fp16: TensorRT is not installed"):
        Model(toy, RuntimeSettings(precision="fp16"))


def test_each_graph_gets_an_engine_or_none_does(machine, tmp_path):
    bundle = toy_bundle(tmp_path / "visual", backbone=True)
    model = Model(bundle, AUTO)
    machine.device.calls.clear()
    assert_right(model, bundle.graphs["backbone"].sample_inputs(3), "backbone")
    assert_right(model, toy_inputs(bundle, 2))
    assert machine.device.calls["execute_async_v3"] == 2
    model.close()

    machine.device.tamper = lambda outputs: {"features": 0.0} if "features" in outputs else outputs
    assert Model(bundle, AUTO).backend.startswith("onnxruntime fp32: the engine's 'features' differs")
    assert machine.device.in_use == 0


def test_outputs_outlive_the_next_call_and_the_model(prepared, toy):
    model = Model(toy, named())
    first = model.run(toy_inputs(toy, 4))
    kept = {name: array.copy() for name, array in first.items()}
    model.run(toy_inputs(toy, 4, seed=1))
    model.close()
    model.close()
    np.testing.assert_equal(first, kept)
    assert_right(model, toy_inputs(toy, 4))
    assert model.backend.startswith("onnxruntime")


def test_strided_and_surplus_inputs_are_taken(prepared, toy):
    inputs = {name: np.asfortranarray(array)[::-1] for name, array in toy_inputs(toy, 5).items()}
    assert_right(Model(toy, named()), {**inputs, "unused": np.zeros(3)})


@pytest.mark.parametrize("agents", [0, LIMITS["agents"] + 1])
def test_a_size_outside_the_profile_runs_on_the_cpu(prepared, toy, agents):
    model = Model(toy, named())
    assert_right(model, toy_inputs(toy, agents))
    assert model.backend.startswith("tensorrt")


def test_a_misshapen_input_is_not_blamed_on_the_engine(prepared, toy):
    model = Model(toy, AUTO)
    with pytest.raises(Exception, match="history"):
        model.run({**toy_inputs(toy, 3), "history": np.zeros((3, 1), np.float32)})
    assert model.backend.startswith("tensorrt")


def _tampered(change):
    def apply(machine):
        machine.device.tamper = lambda outputs: {**outputs, "scores": change(outputs["scores"])}

    return apply


def _failing(function, error):
    return lambda machine: machine.device.failures.update({function: error})


@pytest.mark.parametrize(
    ("fault", "cause", "level"),
    [
        (lambda machine: setattr(machine.device, "driver", 0), "no NVIDIA driver", logging.INFO),
        (_failing("cudaGetDeviceCount", Error.cudaErrorNoDevice), "CUDA_VISIBLE_DEVICES", logging.INFO),
        (lambda machine: machine.install(None), "TensorRT is not installed", logging.INFO),
        (lambda machine: machine.install("8.6.2"), "8.6.2 is too old", logging.WARNING),
        (
            _failing("cudaGetDeviceCount", Error.cudaErrorInsufficientDriver),
            "cuda-python is too new",
            logging.WARNING,
        ),
        (_failing("cudaMalloc", Error.cudaErrorMemoryAllocation), "MemoryAllocation", logging.WARNING),
        (lambda machine: machine.order("no_runtime"), "cannot use this GPU", logging.WARNING),
        (lambda machine: machine.order("no_context"), "GPU memory", logging.WARNING),
        (lambda machine: machine.order("refuse_to_run"), "could not start", logging.WARNING),
        (_tampered(lambda scores: scores * 1.01), "'scores' differs", logging.WARNING),
        (_tampered(lambda scores: scores * np.nan), "'scores' differs", logging.WARNING),
        (_tampered(lambda scores: scores[:1]), "'scores' differs", logging.WARNING),
    ],
)
def test_auto_says_why_it_takes_the_cpu_and_a_name_is_refused(prepared, toy, caplog, fault, cause, level):
    caplog.set_level(logging.INFO)
    fault(prepared)
    model = Model(toy, AUTO)
    assert model.backend.startswith("onnxruntime fp32: ")
    assert cause in model.backend
    assert [(record.levelno, cause in record.message) for record in caplog.records] == [(level, True)]
    assert_right(model, toy_inputs(toy, 3))
    with pytest.raises(InputError, match=cause):
        Model(toy, named())
    assert prepared.device.in_use == 0


@pytest.mark.parametrize(
    ("order", "cause"),
    [("reject", "operator Gemm"), ("fail", "no tactic fits"), ("crash", "died of signal 9")],
)
def test_a_failed_build_leaves_the_cpu_and_no_file(machine, toy, order, cause):
    machine.order(order)
    assert cause in Model(toy, AUTO).backend
    assert list(machine.cache.iterdir()) == []


def test_onnxruntime_by_name_leaves_the_gpu_alone(machine, toy):
    assert Model(toy, RuntimeSettings(backend="onnxruntime")).backend == "onnxruntime fp32: as requested"
    assert not machine.device.calls


def test_an_engine_that_fails_while_running(prepared, toy):
    forgiving, strict = Model(toy, AUTO), Model(toy, named())
    prepared.device.failures["cudaStreamSynchronize"] = Error.cudaErrorIllegalAddress
    for seed in range(2):
        assert_right(forgiving, toy_inputs(toy, 3, seed=seed))
        with pytest.raises(InputError, match="cudaErrorIllegalAddress"):
            strict.run(toy_inputs(toy, 3))
    assert forgiving.backend.startswith("onnxruntime fp32: the engine failed while running")
    assert prepared.device.in_use == 0


def test_the_cpu_predicts_while_the_engine_builds(machine, toy):
    machine.order("hold")
    model = Model(toy, AUTO, background=True)
    wait_until(lambda: machine.builds)
    assert model.backend == "onnxruntime fp32: until the TensorRT engine is ready"
    assert_right(model, toy_inputs(toy, 3))
    machine.cancel("hold")
    wait_until(lambda: model.backend.startswith("tensorrt"))
    machine.device.calls.clear()
    assert_right(model, toy_inputs(toy, 3))
    assert machine.device.calls["execute_async_v3"] == 1
    model.close()


def test_closing_ends_a_build(machine, toy, caplog):
    machine.order("hold")
    model = Model(toy, named(), background=True)
    wait_until(lambda: machine.builds)
    model.close()
    assert not psutil.pid_exists(machine.builds[0])
    assert machine.engines == []
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_a_build_does_not_outlive_a_killed_node(machine, toy):
    machine.order("hold")
    program = f"""
import sys, threading
sys.path[:] = {sys.path!r}
from traj_predictor.runtime._tensorrt.build_process import build_plan
from traj_predictor.runtime.bundle import open_bundle
build_plan(open_bundle({str(toy.folder)!r}).graphs["model"], "fp32", threading.Event())
"""
    environment = os.environ | {"TMPDIR": str(machine.cache.parents[1])}
    with subprocess.Popen([sys.executable, "-c", program], env=environment) as node:
        try:
            wait_until(lambda: machine.builds)
        finally:
            node.kill()
    with suppress(psutil.NoSuchProcess):
        builder = psutil.Process(machine.builds[0])
        wait_until(lambda: builder.status() == psutil.STATUS_ZOMBIE)


def test_a_named_back_end_that_fails_in_the_background_is_an_error(prepared, toy):
    prepared.order("no_context")
    model = Model(toy, named(), background=True)
    wait_until(lambda: model.backend.startswith("none"))
    with pytest.raises(InputError, match="GPU memory"):
        model.run(toy_inputs(toy, 3))
    prepared.install(None)
    with pytest.raises(InputError, match="not installed"):
        Model(toy, named(), background=True)


def test_without_a_gpu_nothing_heavy_is_imported(toy, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    program = f"""
import sys
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings
print(Model(open_bundle({str(toy.folder)!r}), RuntimeSettings()).backend.split(":")[0])
print([name for name in sys.modules if name in ("onnx", "torch") or name.startswith("tensorrt")])
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.splitlines() == ["onnxruntime fp32", "[]"]
