"""The program that turns one ONNX graph into a TensorRT plan; `_build_process` starts it."""

import json
import os
import sys
import threading
from pathlib import Path
from typing import Any

from traj_predictor.runtime._tensorrt.errors import EngineError
from traj_predictor.runtime._tensorrt.library import TensorRt, find_tensorrt


def _build(tensorrt: TensorRt, model: bytes, profile: dict[str, list[list[int]]]) -> bytes:
    """`profile` has the smallest, the typical and the largest shape of each input."""
    api = tensorrt.api
    builder = api.Builder(tensorrt.logger)
    # Strong typing sets the precision in every TensorRT variant, and the builder cannot override it.
    network = builder.create_network(1 << int(api.NetworkDefinitionCreationFlag.STRONGLY_TYPED))
    parser = api.OnnxParser(network, tensorrt.logger)
    if not parser.parse(model):
        causes = "; ".join(str(parser.get_error(index)) for index in range(min(parser.num_errors, 2)))
        raise EngineError(f"it cannot read the graph: {causes}")
    config = builder.create_builder_config()
    config.clear_flag(api.BuilderFlag.TF32)  # on by default, and rounds FP32 products to 10 bits
    config.max_aux_streams = 0
    shapes = builder.create_optimization_profile()
    for name, (smallest, typical, largest) in profile.items():
        shapes.set_shape(name, smallest, typical, largest)
    if config.add_optimization_profile(shapes) < 0:
        raise EngineError("it refuses the graph's limits")
    plan = builder.build_serialized_network(network, config)
    if plan is None:
        raise EngineError("its builder failed")
    return bytes(plan)


def _model(path: Path, precision: str) -> bytes:
    if precision == "fp32":
        return path.read_bytes()
    try:
        from traj_predictor.runtime._tensorrt.half_precision import in_half_precision
    except ModuleNotFoundError as error:
        raise EngineError(
            f"fp16 needs {error.name}: run `pip install '.[tensorrt]'` in the checkout"
        ) from error
    return in_half_precision(path.read_bytes())


def _end_with_parent() -> None:
    """Standard input closes when the parent dies, however it dies."""
    os.read(0, 1)
    os._exit(1)


def _main(request: dict[str, Any]) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        model = _model(Path(request["graph"]), request["precision"])
        plan = _build(find_tensorrt(), model, request["profile"])
    except EngineError as error:
        sys.exit(" ".join(str(error).split()))
    Path(request["plan"]).write_bytes(plan)


if __name__ == "__main__":
    _main(json.loads(sys.argv[1]))
