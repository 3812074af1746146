"""The settings of the back ends."""

from dataclasses import dataclass

from traj_predictor.core.schema import setting


@dataclass(frozen=True)
class RuntimeSettings:
    """Where and how the graphs run."""

    threads: int = setting(1, "CPU threads for ONNX Runtime", low=1, high=64)
