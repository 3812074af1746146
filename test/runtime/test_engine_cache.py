"""When an engine is reused and when it is rebuilt, and `build-engine`, against the stand-ins."""

import dataclasses
import logging
import shutil

import pytest

from support.fake_machine import named, wait_until
from support.toy_bundle import toy_bundle
from traj_predictor.runtime.model import Model

pytest_plugins = ["support.engine_fixtures"]


def assert_one_rebuild(machine, caplog, bundle, reason, **settings):
    caplog.set_level(logging.INFO)
    caplog.clear()
    before = len(machine.builds)
    for _ in range(2):
        Model(bundle, named(**settings)).close()
    (message,) = [message for message in caplog.messages if message.startswith("building")]
    assert message.endswith(f"{reason})")
    assert len(machine.builds) == before + 1


def test_a_cached_engine_serves_a_moved_bundle(prepared, toy, tmp_path):
    graph = dataclasses.replace(
        toy.graphs["model"], path=shutil.copy(toy.graphs["model"].path, tmp_path / "m")
    )
    assert Model(dataclasses.replace(toy, graphs={"model": graph}), named()).backend.startswith("tensorrt")
    assert prepared.builds == []


def test_another_model(prepared, caplog, tmp_path):
    assert_one_rebuild(prepared, caplog, toy_bundle(tmp_path / "other", seed=1), "differs in: model")


def test_another_tensorrt(prepared, caplog, toy):
    prepared.install("10.4.0")
    assert_one_rebuild(prepared, caplog, toy, "differs in: tensorrt")


def test_another_gpu(prepared, caplog, toy):
    prepared.device.name = "NVIDIA L4"
    assert_one_rebuild(prepared, caplog, toy, "differs in: gpu")


def test_another_precision(prepared, caplog, toy):
    assert_one_rebuild(prepared, caplog, toy, "differs in: precision", precision="fp16")
    assert len(prepared.engines) == 2


def test_other_limits(prepared, caplog, toy):
    graph = dataclasses.replace(toy.graphs["model"], limits={"agents": 2, "lanes": 1})
    assert_one_rebuild(
        prepared, caplog, dataclasses.replace(toy, graphs={"model": graph}), "differs in: profile"
    )


@pytest.mark.parametrize(("suffix", "kept"), [(".engine", 20), (".engine", -1), (".json", 0)])
def test_a_truncated_file(prepared, caplog, toy, suffix, kept):
    path = prepared.engines[0].with_suffix(suffix)
    path.write_bytes(path.read_bytes()[:kept])
    assert_one_rebuild(prepared, caplog, toy, "is damaged")
    assert len(list(prepared.cache.iterdir())) == 2


def test_a_whole_engine_that_tensorrt_does_not_load(prepared, caplog, toy):
    prepared.order("unloadable_once")
    assert_one_rebuild(prepared, caplog, toy, "does not load")


def test_two_models_share_one_build(machine, toy):
    machine.order("hold")
    models = [Model(toy, named(), background=True) for _ in range(2)]
    wait_until(lambda: machine.builds)
    Model(toy, named(), background=True).close()  # one that waits for its turn can be stopped too
    machine.cancel("hold")
    wait_until(lambda: all(model.backend.startswith("tensorrt") for model in models))
    assert len(machine.builds) == 1


def test_a_cache_that_cannot_be_written(machine, toy, tmp_path, caplog, cli):
    (tmp_path / "file").touch()
    folder = tmp_path / "file" / "engines"
    assert Model(toy, named(engine_cache=str(folder))).backend.startswith("tensorrt")
    assert "built at every start" in caplog.text
    assert "choose another folder" in cli("build-engine", toy.folder, "--out", folder).refusal
    assert len(machine.builds) == 1


def test_build_engine_fills_the_folder_that_a_model_reads(machine, toy, tmp_path, cli):
    out = tmp_path / "my engines"
    output = cli("build-engine", toy.folder, "--out", out, "--precision", "FP16").output
    (engine,) = out.glob("*.engine")
    assert output.startswith(f"{engine}: fp16, TensorRT 10.3.0, within ")
    assert machine.device.in_use == 0
    assert Model(toy, named(engine_cache=str(out), precision="fp16")).backend.startswith("tensorrt fp16")
    assert len(machine.builds) == 1


def test_rtx_engines_from_a_machine_without_a_gpu_serve_the_gpus_that_it_supports(machine, toy, cli):
    machine.install("rtx")
    machine.device.driver = 0
    assert "not run, because there is no GPU" in cli("build-engine", toy.folder).output
    machine.device.driver = 13000
    assert Model(toy, named()).backend.startswith("tensorrt")
    assert len(machine.builds) == 1
    for machine.device.capability in ((8, 0), (8, 9), (12, 0), (12, 1)):
        assert "within" in cli("build-engine", toy.folder).output
    for machine.device.capability in ((8, 7), (9, 0), (10, 0), (11, 0)):
        assert "does not support" in cli("build-engine", toy.folder).refusal
    machine.device.capability = (7, 5)
    assert "no FP32 layers" in cli("build-engine", toy.folder).refusal
    assert len(machine.builds) == 1


def test_build_engine_refuses(prepared, toy, cli):
    assert "is not a bundle" in cli("build-engine", "nothing").refusal
    prepared.device.tamper = lambda outputs: dict.fromkeys(outputs, 0.0)
    assert "differs from ONNX Runtime" in cli("build-engine", toy.folder).refusal
    prepared.device.driver = 0
    assert "builds only on the GPU" in cli("build-engine", toy.folder).refusal
    prepared.install(None)
    assert "pip install tensorrt" in cli("build-engine", toy.folder).refusal
