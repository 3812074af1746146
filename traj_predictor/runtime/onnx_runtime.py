"""The ONNX Runtime back end, which runs a graph on the CPU."""

from traj_predictor.core.arrays import Tensors
from traj_predictor.core.errors import InputError
from traj_predictor.runtime.bundle import Graph


class OnnxRuntimeSession:
    """One graph, ready to run."""

    def __init__(self, graph: Graph, threads: int = 1) -> None:
        import onnxruntime  # which can abort, so `doctor` first tries it in another process

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.inter_op_num_threads = 1
        # Idle threads would spin, and burn a core each.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.add_session_config_entry("session.inter_op.allow_spinning", "0")
        options.enable_mem_reuse = False  # the memory pattern then packs the tensors into less cache
        options.enable_cpu_mem_arena = False  # which would keep what the largest crowd ever took
        options.log_severity_level = 3
        try:
            content = graph.path.read_bytes()
            self._session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors have no common base class
            raise InputError(f"ONNX Runtime cannot load {graph.path} ({error}): export it again") from error
        self._outputs = list(graph.outputs)
        inputs = {item.name: tuple(item.shape) for item in self._session.get_inputs()}
        if inputs != graph.inputs or {item.name for item in self._session.get_outputs()} != set(
            self._outputs
        ):
            raise InputError(f"{graph.path} does not have the tensors that its bundle lists: export it again")
        self._graph = graph

    def run(self, inputs: Tensors) -> Tensors:
        """The graph's outputs. Inputs that it does not have are ignored."""
        try:
            values = self._session.run(self._outputs, {name: inputs[name] for name in self._graph.inputs})
        except Exception:
            self._check_fit(inputs)
            raise
        return dict(zip(self._outputs, values, strict=True))

    def _check_fit(self, inputs: Tensors) -> None:
        """A stage builds its tensors from the bundle's config, which may have been edited."""
        for name, shape in self._graph.inputs.items():
            given = inputs[name].shape if name in inputs else ()
            sizes = zip(shape, given, strict=False)
            if len(given) != len(shape) or any(isinstance(own, int) and own != size for own, size in sizes):
                raise InputError(
                    f"{self._graph.path} takes '{name}' as {shape}, but its bundle's config gives "
                    f"{given or 'none'}: export it again"
                )
