"""The ONNX Runtime back end, which runs a graph on the CPU."""

import onnxruntime

from traj_predictor.core.arrays import Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.runtime.bundle import Graph


class OnnxRuntimeSession:
    """One graph, ready to run."""

    def __init__(self, graph: Graph, threads: int = 1) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.inter_op_num_threads = 1
        # Idle threads would spin, and burn a core each.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.add_session_config_entry("session.inter_op.allow_spinning", "0")
        options.log_severity_level = 3
        try:
            content = graph.path.read_bytes()
            self._session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise InputError(f"ONNX Runtime cannot load {graph.path} ({error}): export it again") from error
        self._outputs = list(graph.outputs)
        inputs = {item.name: tuple(item.shape) for item in self._session.get_inputs()}
        if inputs != graph.inputs or {item.name for item in self._session.get_outputs()} != set(
            self._outputs
        ):
            raise InputError(f"{graph.path} has other tensors than its bundle lists: export it again")
        self._inputs = list(inputs)

    def run(self, inputs: Tensors) -> Tensors:
        """The graph's outputs. Inputs that it does not have are ignored."""
        values = self._session.run(self._outputs, {name: inputs[name] for name in self._inputs})
        return dict(zip(self._outputs, values, strict=True))
