"""A damaged bundle gets one error that names the cause."""

import json
import shutil

import pytest

from support.toy_bundle import toy_bundle
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import MODEL_SETTINGS, open_stage
from traj_predictor.runtime.bundle import MANIFEST, file_hash, open_bundle, shipped_names
from traj_predictor.runtime.model import Model
from traj_predictor.runtime.settings import RuntimeSettings

CPU = RuntimeSettings(backend="onnxruntime")


@pytest.fixture
def folder(tmp_path):
    return toy_bundle(tmp_path / "toy").folder


def edit(folder, key, value):
    """Set a dotted key of the manifest; None removes it."""
    content = part = json.loads((folder / MANIFEST).read_text())
    *parents, last = key.split(".")
    for parent in parents:
        part = part[parent]
    part[last] = value
    if value is None:
        del part[last]
    (folder / MANIFEST).write_text(json.dumps(content))


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("format_version", 2, "upgrade traj_predictor"),
        ("format_version", "one", "damaged"),
        ("step", None, "lacks 'step'"),
        ("step", 0, "its step is 0.0 s"),
        ("horizon", float("nan"), "its horizon is nan s"),
        ("graphs", [], "damaged"),
        ("graphs.model", None, "lacks 'graphs.model'"),
        ("graphs.model.file", "other.onnx", "other.onnx is missing"),
        ("graphs.model.sha256", "0", "does not match its checksum"),
        ("graphs.model.limits.lanes", None, "'lanes' of model.onnx has no limit"),
        ("graphs.model.limits.agents", 0, "'agents' of model.onnx has no limit"),
        ("graphs.model.limits.agents", float("inf"), "damaged"),
        ("graphs.model.inputs.history", ["agents", 6], "does not have the tensors"),
        ("graphs.model.outputs.scores", None, "does not have the tensors"),
    ],
)
def test_a_wrong_manifest(folder, key, value, cause):
    edit(folder, key, value)
    with pytest.raises(InputError, match=cause):
        Model(open_bundle(folder), CPU)


@pytest.mark.parametrize(
    ("family", "key", "value"),
    [
        *((family, "config.features", value) for family in MODEL_SETTINGS for value in (None, 3, {"x": 1})),
        ("gre", "config.network", None),
        ("gre", "config.network.spatial", "wide"),
        ("gre", "config.network.samples", 2),
    ],
)
def test_a_wrong_config_is_refused_before_the_first_frame(tmp_path, family, key, value):
    folder = shutil.copytree(open_bundle(family).folder, tmp_path / family)
    edit(folder, key, value)
    settings = load_settings(overrides={MODEL_SETTINGS[family]: str(folder)})
    with pytest.raises(InputError, match=rf"damaged \(config.{key.split('.')[1]}"):
        open_stage(MODEL_SETTINGS[family].partition(".")[0], settings, Health())


@pytest.mark.parametrize(("name", "cause"), [(MANIFEST, "is not JSON"), ("model.onnx", "checksum")])
def test_a_truncated_file(folder, name, cause):
    (folder / name).write_bytes((folder / name).read_bytes()[:100])
    with pytest.raises(InputError, match=f"{cause}.*export or install it again"):
        open_bundle(folder)


def test_a_graph_that_is_not_onnx(folder):
    (folder / "model.onnx").write_text("not a graph")
    edit(folder, "graphs.model.sha256", file_hash(folder / "model.onnx"))
    with pytest.raises(InputError, match="ONNX Runtime cannot load"):
        Model(open_bundle(folder), CPU)


def test_a_manifest_saved_on_windows(folder):
    expected = open_bundle(folder)
    (folder / MANIFEST).write_text((folder / MANIFEST).read_text(), encoding="utf-16", newline="\r\n")
    assert open_bundle(folder) == expected


def test_what_is_no_bundle_gets_the_shipped_names(tmp_path):
    with pytest.raises(InputError, match=f"is not a bundle.*{', '.join(shipped_names())}"):
        open_bundle(tmp_path)
