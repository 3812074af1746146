"""The settings of the back ends."""

from dataclasses import dataclass

from traj_predictor.core.schema import setting

PRECISIONS = ("fp32", "fp16")


@dataclass(frozen=True)
class RuntimeSettings:
    """Where and how the graphs run."""

    backend: str = setting(
        "auto",
        "Inference back end; `auto` uses TensorRT where it works",
        choices=("auto", "tensorrt", "onnxruntime"),
    )
    precision: str = setting("fp32", "Precision of the models; fp16 needs TensorRT", choices=PRECISIONS)
    engine_cache: str = setting("", "Folder of the TensorRT engines; empty means ~/.cache/traj_predictor")
    threads: int = setting(1, "CPU threads for ONNX Runtime", low=1, high=64)
