"""A small bundle with two graphs and two named axes, made without torch."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from traj_predictor.runtime.bundle import Bundle, Graph, file_hash, open_bundle, sample_inputs

LIMITS = {"agents": 40, "lanes": 9}


def write_graph(path, nodes, weights, inputs, outputs):
    """An ONNX file. `nodes` are (operator, inputs, output, attributes), with the last optional."""
    sides = (
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in side.items()]
        for side in (inputs, outputs)
    )
    graph = helper.make_graph(
        [helper.make_node(kind, given, [result], **dict(*more)) for kind, given, result, *more in nodes],
        path.stem,
        *sides,
        [numpy_helper.from_array(np.float32(array), name) for name, array in weights.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    path.write_bytes(model.SerializeToString())
    limits = {axis: most for axis, most in LIMITS.items() if any(axis in shape for shape in inputs.values())}
    return Graph(path, file_hash(path), inputs, outputs, limits)


def write_bundle(folder, graphs):
    Bundle(folder, "toy", "toy", 0.1, 3.0, ("pedestrian",), "none", {}, graphs).write_manifest()
    return open_bundle(folder)


def toy_bundle(folder, seed=0, *, backbone=False):
    """Its `scores` have both axes, and `masked` passes through numbers that overflow FP16."""
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(seed)
    nodes = [
        ("Gemm", ["history", "weight", "bias"], "linear"),
        ("Relu", ["linear"], "hidden"),
        ("Gemm", ["hidden", "lanes"], "scores", {"transB": 1}),
        ("Mul", ["hidden", "huge"], "large"),
        ("Div", ["large", "huge"], "masked"),
    ]
    weights = {"weight": rng.normal(size=(5, 3)), "bias": 3 + rng.normal(size=3), "huge": 1e9}
    inputs = {"history": ("agents", 5), "lanes": ("lanes", 3)}
    outputs = {"scores": ("agents", "lanes"), "masked": ("agents", 3)}
    graphs = {"model": write_graph(folder / "model.onnx", nodes, weights, inputs, outputs)}
    if backbone:
        graphs["backbone"] = write_graph(
            folder / "backbone.onnx",
            [("Conv", ["patches", "kernel"], "features")],
            {"kernel": rng.normal(size=(2, 3, 3, 3))},
            {"patches": ("agents", 3, 8, 8)},
            {"features": ("agents", 2, 6, 6)},
        )
    return write_bundle(folder, graphs)


def single_node_bundle(folder, operator, **attributes):
    folder.mkdir(exist_ok=True)
    nodes, shape = [(operator, ["given"], "result", attributes)], ("agents", 2, 2)
    result = shape[:1] if operator == "Det" else shape
    graph = write_graph(folder / "model.onnx", nodes, {}, {"given": shape}, {"result": result})
    return write_bundle(folder, {"model": graph})


def toy_inputs(bundle, agents, lanes=4, seed=0):
    return sample_inputs(bundle.graphs["model"].inputs, {"agents": agents, "lanes": lanes}, seed)
