"""Real engines on a real GPU: `pytest -m gpu`."""

import dataclasses

import pytest

from support.fake_machine import named, wait_until
from support.toy_bundle import toy_bundle, toy_inputs
from traj_predictor.core.errors import InputError
from traj_predictor.runtime._tensorrt.comparison import TOLERANCE, difference
from traj_predictor.runtime._tensorrt.cuda import Gpu
from traj_predictor.runtime._tensorrt.library import find_tensorrt
from traj_predictor.runtime.bundle import open_bundle, shipped_names
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.runtime.settings import PRECISIONS

pytestmark = pytest.mark.gpu


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    try:
        Gpu()
        find_tensorrt()
    except InputError as error:
        pytest.skip(str(error))
    return named(engine_cache=str(tmp_path_factory.mktemp("engines")))


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", shipped_names())
def test_shipped_bundles_agree_with_onnx_runtime(settings, name, precision):
    model = Model(open_bundle(name), dataclasses.replace(settings, precision=precision))
    for key, graph in model.bundle.graphs.items():
        samples = [graph.sample_inputs(size, seed=size) for size in (1, max(graph.limits.values()), 32, 2)]
        results = [model.run(sample, key) for sample in samples]  # all first: none may overwrite another
        reference = OnnxRuntimeSession(graph)
        for sample, outputs in zip(samples, results, strict=True):
            for output, expected in reference.run(sample).items():
                assert difference(outputs[output], expected) <= TOLERANCE[precision], output
    assert model.backend.startswith(f"tensorrt {precision}")
    model.close()


def test_an_engine_from_the_background_thread_runs_in_this_one(settings, tmp_path):
    bundle = toy_bundle(tmp_path)
    model = Model(bundle, settings, background=True)
    inputs = toy_inputs(bundle, 5)
    expected = model.run(inputs)["scores"]
    wait_until(lambda: not model.backend.startswith("onnxruntime"))
    assert difference(model.run(inputs)["scores"], expected) <= TOLERANCE["fp32"]
    assert model.backend.startswith("tensorrt")
    model.close()


def test_doctor_compares_the_engines(settings, cli):
    output = cli("doctor", "--set", f"engine_cache={settings.engine_cache}").output
    assert output.count("runs on TensorRT") == len(shipped_names())
