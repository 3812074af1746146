"""An FP32 graph with its weighted layers turned to FP16.

TensorRT 11 and TensorRT-RTX take the precision from the graph alone. ONNX Runtime's converter is no use
here: it passes even the tensors between FP32 operators as FP16, where masks and squares overflow.
"""

import numpy as np
import onnx
from onnx import NodeProto, TensorProto, helper, numpy_helper

from traj_predictor.runtime._tensorrt.errors import EngineError

_WEIGHTED = {"Conv", "ConvTranspose", "Gemm", "MatMul"}
_FOLLOWERS = {"MaxPool", "Relu"}  # exact in FP16, where TensorRT can fuse them with such a layer
_RECURRENT = {"GRU", "LSTM", "RNN"}
_MOST_TERMS = 4  # a product of so few is geometry: FP16 would blur it, and not make it faster
_LARGEST = float(np.finfo(np.float16).max)


def in_half_precision(content: bytes) -> bytes:
    """The converted ONNX model. Its inputs, its outputs and all other operators stay FP32."""
    model = onnx.load_from_string(content)
    graph = model.graph
    weights = _weights_that_fit(graph)
    spared = _feeding_recurrence(graph)
    computed: set[str] = set()  # tensors that are a cast of their FP16 version
    twinned: set[str] = set()
    nodes = []
    for node in graph.node:
        if spared.intersection(node.output) or not _converts(node, weights, computed):
            nodes.append(node)
            continue
        for name in filter(None, node.input):
            if name not in twinned and name in weights:
                graph.initializer.append(numpy_helper.from_array(weights[name], _twin(name)))
            elif name not in twinned:
                nodes.append(helper.make_node("Cast", [name], [_twin(name)], to=TensorProto.FLOAT16))
            twinned.add(name)
        (output,) = node.output
        node.input[:] = [name and _twin(name) for name in node.input]
        node.output[:] = [_twin(output)]
        nodes += [node, helper.make_node("Cast", [_twin(output)], [output], to=TensorProto.FLOAT)]
        computed.add(output)
        twinned.add(output)
    if not computed:
        raise EngineError("the graph has no layer that can run in FP16: use the precision fp32")
    _keep_needed(graph, nodes)
    return model.SerializeToString()


def _twin(name: str) -> str:
    return f"{name}/fp16"


def _weights_that_fit(graph: onnx.GraphProto) -> dict[str, np.ndarray]:
    """The FP32 constants within FP16's range, as FP16."""
    tensors = {tensor.name: tensor for tensor in graph.initializer}
    for node in graph.node:
        if node.op_type == "Identity" and node.input[0] in tensors:  # how torch shares equal weights
            tensors[node.output[0]] = tensors[node.input[0]]
        elif node.op_type == "Constant" and node.attribute[0].name == "value":
            tensors[node.output[0]] = node.attribute[0].t
    arrays = {
        name: numpy_helper.to_array(tensor)
        for name, tensor in tensors.items()
        if tensor.data_type == TensorProto.FLOAT
    }
    return {
        name: array.astype(np.float16) for name, array in arrays.items() if (abs(array) <= _LARGEST).all()
    }


def _feeding_recurrence(graph: onnx.GraphProto) -> set[str]:
    """The tensors between a recurrent layer and the weighted layers before it.

    With one of them in FP16, TensorRT-RTX 1.7 fails in its shape inference.
    """
    tensors: set[str] = set()
    for node in reversed(graph.node):
        if node.op_type in _RECURRENT:
            tensors.add(node.input[0])
        elif node.op_type not in _WEIGHTED and tensors.intersection(node.output):
            tensors.update(node.input)
    return tensors


def _converts(node: NodeProto, weights: dict[str, np.ndarray], computed: set[str]) -> bool:
    if node.op_type in _WEIGHTED:
        if not set(filter(None, node.input[1:])) <= set(weights):
            return False
        return node.op_type != "MatMul" or len(weights[node.input[1]]) > _MOST_TERMS
    return node.op_type in _FOLLOWERS and len(node.output) == 1 and node.input[0] in computed


def _keep_needed(graph: onnx.GraphProto, nodes: list[NodeProto]) -> None:
    """Make `nodes` the graph's, without the casts and FP32 weights that nothing reads any more."""
    needed = {output.name for output in graph.output}
    kept = []
    for node in reversed(nodes):
        if needed.intersection(node.output):
            kept.append(node)
            needed |= _read_by(node)
    initializers = [tensor for tensor in graph.initializer if tensor.name in needed]
    graph.CopyFrom(helper.make_graph(kept[::-1], graph.name, graph.input, graph.output, initializers))


def _read_by(node: NodeProto) -> set[str]:
    """The node's inputs, and those of the branches or loop body inside it."""
    inner = (_read_by(child) for attribute in node.attribute for child in attribute.g.node)
    return set(node.input).union(*inner)
