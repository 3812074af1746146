"""The errors of the TensorRT back end."""

from traj_predictor.core.errors import InputError


class EngineError(InputError):
    """An engine cannot be built, loaded, trusted or run."""


class NotInstalledError(EngineError):
    """There is no GPU or no library for it. On many machines that is normal."""
