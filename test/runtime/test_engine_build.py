"""Real builds. TensorRT-RTX needs no GPU for them."""

import numpy as np
import onnx
import pytest

from support.real_tensorrt import real_tensorrt
from support.toy_bundle import single_node_bundle, toy_bundle
from support.visual import visual_bundle
from traj_predictor.runtime._tensorrt.comparison import TOLERANCE, difference
from traj_predictor.runtime._tensorrt.half_precision import in_half_precision
from traj_predictor.runtime.bundle import Graph, open_bundle, shipped_names
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.runtime.settings import PRECISIONS


@pytest.mark.parametrize("precision", PRECISIONS)
def test_every_shipped_bundle_builds(cli, tmp_path, precision):
    tensorrt = real_tensorrt()
    lines = cli("build-engine", "--out", tmp_path, "--precision", precision).output.splitlines()
    engines = list(tmp_path.glob("*.engine"))
    assert len(engines) == len(lines) == sum(len(open_bundle(name).graphs) for name in shipped_names()) > 0
    assert all(engine.stat().st_size > 10_000 for engine in engines)
    assert all(f": {precision}, {tensorrt}, " in line for line in lines)


def test_no_shipped_graph_has_an_eye_like():
    """TensorRT 10.3 parses one only if it can tell its size, which TensorRT-RTX would not show."""
    paths = list(open_bundle("frm").folder.parent.rglob("*.onnx"))
    assert len(paths) > len(shipped_names())
    assert [
        path for path in paths if "EyeLike" in {node.op_type for node in onnx.load(path).graph.node}
    ] == []


def test_both_graphs_of_the_visual_bundle_build(cli, tmp_path):
    real_tensorrt()
    assert len(cli("build-engine", visual_bundle(), "--out", tmp_path).output.splitlines()) == 2
    assert len(list(tmp_path.glob("*.engine"))) == 2


def test_an_operator_that_tensorrt_lacks_is_named(cli, tmp_path):
    real_tensorrt()
    bundle = single_node_bundle(tmp_path / "bundle", "Det")
    assert "Det" in cli("build-engine", bundle.folder, "--out", tmp_path / "out").refusal
    assert list((tmp_path / "out").iterdir()) == []


def test_two_named_axes_and_a_convolution_build(cli, tmp_path):
    real_tensorrt()
    bundle = toy_bundle(tmp_path / "bundle", backbone=True)
    assert (
        cli("build-engine", bundle.folder, "--out", tmp_path, "--precision", "fp16").output.count(": fp16")
        == 2
    )


@pytest.mark.parametrize("name", shipped_names())
def test_tensorrt_reads_the_fp16_graph_as_fp16(name):
    tensorrt = real_tensorrt()
    api = tensorrt.api
    builder = api.Builder(tensorrt.logger)
    network = builder.create_network(1 << int(api.NetworkDefinitionCreationFlag.STRONGLY_TYPED))
    parser = api.OnnxParser(network, tensorrt.logger)
    assert parser.parse(in_half_precision(open_bundle(name).graphs["model"].path.read_bytes()))
    layers = map(network.get_layer, range(network.num_layers))
    kinds = api.LayerType.MATRIX_MULTIPLY, api.LayerType.CONVOLUTION
    assert api.float16 in {layer.get_output(0).dtype for layer in layers if layer.type in kinds}
    assert {network.get_output(index).dtype for index in range(network.num_outputs)} == {api.float32}


@pytest.mark.parametrize("name", shipped_names())
def test_the_fp16_graph_is_valid_and_close(name, tmp_path):
    for graph in open_bundle(name).graphs.values():
        path = tmp_path / graph.path.name
        path.write_bytes(in_half_precision(graph.path.read_bytes()))
        onnx.checker.check_model(path, full_check=True)
        sample = graph.sample_inputs(7)
        outputs = OnnxRuntimeSession(Graph(path, "", graph.inputs, graph.outputs, graph.limits)).run(sample)
        expected = OnnxRuntimeSession(graph).run(sample)
        assert 0 < max(difference(outputs[key], expected[key]) for key in expected) < TOLERANCE["fp16"]


def test_a_masked_value_does_not_hide_a_difference():
    expected = np.array([0.5, 0.5, -1e9])
    assert difference(np.array([0.6, 0.5, -1e9]), expected) == pytest.approx(0.1)
    assert difference(expected[:2], expected) == difference(expected * np.nan, expected) == np.inf


def test_fp16_leaves_geometry_in_single_precision():
    graph = onnx.load_from_string(
        in_half_precision(open_bundle("frm").graphs["model"].path.read_bytes())
    ).graph
    halves = [tensor for tensor in graph.initializer if tensor.data_type == onnx.TensorProto.FLOAT16]
    terms = {
        tensor.dims[0]
        for tensor in halves
        if any(tensor.name in node.input for node in graph.node if node.op_type == "MatMul")
    }
    assert min(terms) > 4
