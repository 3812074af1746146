"""The installed TensorRT or TensorRT-RTX, which share one API."""

import functools
import importlib
import re
from dataclasses import dataclass
from typing import Any

from traj_predictor.runtime._tensorrt.errors import EngineError, NotInstalledError

_MODULES = ("tensorrt", "tensorrt_rtx", "tensorrt_rtx_bindings")
_OLDEST = (10, 3)
HOW_TO_INSTALL = (
    "run `pip install tensorrt` with a driver for CUDA 13, or `pip install 'cuda-python<13' tensorrt-cu12` "
    "with one for CUDA 12; on a Jetson use JetPack's, from a venv made with --system-site-packages"
)


@dataclass(frozen=True)
class TensorRt:
    """One flavour of the library."""

    api: Any
    rtx: bool
    logger: Any

    def __str__(self) -> str:
        return f"TensorRT{'-RTX' if self.rtx else ''} {self.api.__version__}"


def find_tensorrt() -> TensorRt:
    """The first flavour that loads and is new enough."""
    faults = []
    for name in _MODULES:
        try:
            api = importlib.import_module(name)
        except (ImportError, OSError) as error:
            if not (isinstance(error, ModuleNotFoundError) and error.name == name):
                faults.append(f"{name} does not load ({error}): install the build for this machine's CUDA")
            continue
        if not hasattr(api, "Builder"):  # a folder of that name, not the library
            continue
        rtx = name != "tensorrt"
        if rtx or tuple(map(int, re.findall(r"\d+", api.__version__)[:2])) >= _OLDEST:
            return TensorRt(api, rtx, _logger(api))
        faults.append(
            f"TensorRT {api.__version__} is too old: install 10.3 or later (on a Jetson, JetPack 6.1)"
        )
    if faults:
        raise EngineError(faults[0])
    raise NotInstalledError(f"TensorRT is not installed: {HOW_TO_INSTALL}")


@functools.cache
def _logger(api: Any) -> Any:
    """One for the whole process, because TensorRT keeps the first that it is given.

    A logger written in Python would take the GIL from TensorRT's threads, while a call that waits for
    them may be holding it.
    """
    return api.Logger(api.Logger.ERROR)
