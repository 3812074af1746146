"""The ways in which TensorRT can be of no use."""

from traj_predictor.core.errors import InputError


class EngineError(InputError):
    """An engine cannot be built, loaded, trusted or run."""


class NotInstalledError(EngineError):
    """There is no GPU or no library for it. Many machines are meant to be like that."""
