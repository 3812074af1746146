"""The test that an engine must pass before it is trusted."""

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.runtime._tensorrt.errors import EngineError
from traj_predictor.runtime._tensorrt.session import TensorRtSession
from traj_predictor.runtime.bundle import Graph, sample_inputs
from traj_predictor.runtime.onnx_runtime import OnnxRuntimeSession

TOLERANCE = {"fp32": 1e-3, "fp16": 3e-2}
_SIZES = (1, 7)


def compare(engine: TensorRtSession, reference: OnnxRuntimeSession, graph: Graph, precision: str) -> float:
    """The engine's largest `difference` from ONNX Runtime on sample inputs; too large a one is an error."""
    largest = 0.0
    for size in _SIZES:
        # Axes of equal size would hide a mix-up between them.
        sizes = {axis: min(size + index, most) for index, (axis, most) in enumerate(graph.limits.items())}
        sample = sample_inputs(graph.inputs, sizes, seed=size)
        outputs = engine.run(sample)
        for name, expected in reference.run(sample).items():
            found = difference(outputs[name], expected)
            if found > TOLERANCE[precision]:
                raise EngineError(
                    f"the engine's '{name}' differs from ONNX Runtime's by {found:.2g}, where "
                    f"{TOLERANCE[precision]:g} is allowed: use "
                    + ("the precision fp32" if precision == "fp16" else "another version of TensorRT")
                )
            largest = max(largest, found)
    return largest


def difference(found: Floats, expected: Floats) -> float:
    """The largest error, relative to the value, the array's median size or 1, whichever is most.

    Relative to the array's largest value, one masked logit of -1e9 would let anything pass.
    """
    if found.shape != expected.shape or not (np.isfinite(found).all() and np.isfinite(expected).all()):
        return np.inf
    if not expected.size:
        return 0.0
    scale = np.maximum(np.abs(expected), max(1.0, float(np.median(np.abs(expected)))))
    return float((np.abs(found - expected) / scale).max())
