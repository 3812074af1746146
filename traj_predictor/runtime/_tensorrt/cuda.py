"""The GPU, through the few calls of NVIDIA's `cuda-python` that an engine needs."""

import ctypes
import importlib
import platform
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.runtime._tensorrt.errors import EngineError, NotInstalledError

_MODULES = ("cuda.bindings.runtime", "cuda.cudart")  # cuda-python 12.6.0 has only the second
_OLDEST_CUDA = 12
FLOAT_BYTES = 4


class Gpu:
    """CUDA's first device; `CUDA_VISIBLE_DEVICES` decides which that is."""

    def __init__(self) -> None:
        self.api = _bindings()
        try:
            (driver,) = self.call("cudaDriverGetVersion")
        except (RuntimeError, OSError):  # older bindings raise where newer ones answer 0
            driver = 0
        if not driver:
            raise NotInstalledError(
                "no NVIDIA driver was found: to use a GPU, install one or pass the GPU into the container"
            )
        self.driver = f"{driver // 1000}.{driver % 1000 // 10}"  # the newest CUDA that it supports
        status, _ = self.api.cudaGetDeviceCount()
        if status == self.api.cudaError_t.cudaErrorNoDevice:
            raise NotInstalledError("CUDA sees no GPU: check CUDA_VISIBLE_DEVICES")
        if status == self.api.cudaError_t.cudaErrorInsufficientDriver:
            raise EngineError(
                f"cuda-python is too new for this driver's CUDA {self.driver}: {_fix_for(self.driver)}"
            )
        (properties,) = self.call("cudaGetDeviceProperties", 0)
        self.name: str = properties.name.partition(b"\0")[0].decode(errors="replace")
        self.capability: tuple[int, int] = (properties.major, properties.minor)

    def __str__(self) -> str:
        return f"{self.name} (compute capability {self.capability[0]}.{self.capability[1]})"

    def call(self, function: str, *arguments: Any) -> list[Any]:
        """The results of one function of CUDA's runtime API, which must succeed."""
        status, *results = getattr(self.api, function)(*arguments)
        if status != self.api.cudaError_t.cudaSuccess:
            raise EngineError(f"{function} failed with {status.name}")
        return results


class Stream:
    """A queue of work for the GPU. It owns the buffers that the work uses."""

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu
        (self._stream,) = gpu.call("cudaStreamCreateWithFlags", gpu.api.cudaStreamNonBlocking)
        self._releases: list[tuple[str, Any]] = [("cudaStreamDestroy", self._stream)]
        self.handle = int(self._stream)

    def allocate(self, floats: int) -> tuple[Floats, int]:
        """A pinned array (floats,) on the host, and the address of as much memory on the GPU."""
        (host,) = self._gpu.call("cudaMallocHost", floats * FLOAT_BYTES)
        self._releases.append(("cudaFreeHost", host))
        (device,) = self._gpu.call("cudaMalloc", floats * FLOAT_BYTES)
        self._releases.append(("cudaFree", device))
        memory = memoryview((ctypes.c_float * floats).from_address(int(host)))
        return np.frombuffer(memory, np.float32), int(device)

    def upload(self, host: Floats, device: int) -> None:
        """Queue a copy of a contiguous, pinned array to the GPU."""
        kind = self._gpu.api.cudaMemcpyKind.cudaMemcpyHostToDevice
        self._gpu.call("cudaMemcpyAsync", device, host.ctypes.data, host.nbytes, kind, self._stream)

    def download(self, device: int, host: Floats) -> None:
        """Queue a copy from the GPU that fills a contiguous, pinned array."""
        kind = self._gpu.api.cudaMemcpyKind.cudaMemcpyDeviceToHost
        self._gpu.call("cudaMemcpyAsync", host.ctypes.data, device, host.nbytes, kind, self._stream)

    def synchronise(self) -> None:
        """Wait until all that was queued is done."""
        self._gpu.call("cudaStreamSynchronize", self._stream)

    def drain(self) -> None:
        """Like `synchronise`, but for cleaning up: a GPU that has failed fails every call."""
        self._gpu.api.cudaStreamSynchronize(self._stream)

    def close(self) -> None:
        """Free the buffers and the drained stream. No array from `allocate` may be used again."""
        while self._releases:
            function, resource = self._releases.pop()
            getattr(self._gpu.api, function)(resource)


def _fix_for(driver: str) -> str:
    """How to get libraries for a driver of this CUDA version. Not every version has its own cuda-python."""
    major = int(driver.partition(".")[0])
    if major < _OLDEST_CUDA:
        return f"install a driver for CUDA {_OLDEST_CUDA} or later"
    if platform.machine() == "aarch64":  # a Jetson, whose TensorRT comes with JetPack
        return f"run `pip install 'cuda-python=={driver}.*'`"
    return f"run `pip install 'cuda-python<{major + 1}' tensorrt-cu{major}`"


def _bindings() -> Any:
    for name in _MODULES:
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError:
            continue
        except (ImportError, OSError) as error:
            raise EngineError(f"cuda-python does not load ({error}): install it again") from error
    raise NotInstalledError(
        "cuda-python is not installed: with an NVIDIA GPU, run `pip install '.[tensorrt]'` in the checkout"
    )
