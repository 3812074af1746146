"""A bundle on a back end, which is what a stage is handed."""

from traj_predictor.core.arrays import Tensors
from traj_predictor.runtime.bundle import MAIN_GRAPH, Bundle
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession
from traj_predictor.runtime.settings import RuntimeSettings


class Model:
    """Runs the graphs of a bundle."""

    def __init__(self, bundle: Bundle, settings: RuntimeSettings) -> None:
        self.bundle = bundle
        self._sessions = {
            name: OnnxRuntimeSession(graph, settings.threads) for name, graph in bundle.graphs.items()
        }

    @property
    def backend(self) -> str:
        """Which back end runs the graphs now, and why."""
        return "onnxruntime"

    def run(self, inputs: Tensors, graph: str = MAIN_GRAPH) -> Tensors:
        """The outputs of one graph. No axis of the inputs may pass the graph's limits."""
        return self._sessions[graph].run(inputs)
