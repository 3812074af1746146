"""A machine with a GPU and TensorRT, made of the two stand-ins."""

import sys
import time
from contextlib import contextmanager

import pytest

from support import fake_tensorrt
from support.fake_cuda import Device, FakeCuda
from traj_predictor.runtime.settings import RuntimeSettings

FLAVOURS = {"10": ("tensorrt", "10.3.0"), "11": ("tensorrt", "11.1.0.106"), "rtx": ("tensorrt_rtx", "1.7.1")}
_NAMES = ("tensorrt", "tensorrt_rtx", "tensorrt_rtx_bindings")
_SHIM = """
import pathlib, sys
from support.fake_tensorrt import library
sys.modules[__name__] = library({version!r}, pathlib.Path({orders!r}))
"""


class Machine:
    def __init__(self, folder, patch):
        self.device = Device()
        self.cache = folder / "cache" / "traj_predictor"
        self._orders = folder / "orders"
        self._orders.mkdir()
        self._folder, self._patch = folder, patch
        patch.setenv("XDG_CACHE_HOME", str(self.cache.parent))
        patch.setitem(sys.modules, "cuda.bindings.runtime", FakeCuda(self.device))
        self.install("10")

    def install(self, flavour):
        """Make one flavour the only TensorRT, here and in the builder's process; None leaves none."""
        module, version = FLAVOURS.get(flavour, ("tensorrt" if flavour else None, flavour))
        self.device.capability = (8, 6) if flavour == "rtx" else (8, 7)  # TensorRT-RTX refuses an Orin's
        shims = self._folder / f"tensorrt-{version}"
        shims.mkdir(exist_ok=True)
        for name in _NAMES:
            self._patch.setitem(sys.modules, name, None)
            (shims / f"{name}.py").write_text("raise ModuleNotFoundError(name=__name__)")
        if module:
            (shims / f"{module}.py").write_text(_SHIM.format(version=version, orders=str(self._orders)))
            self._patch.setitem(
                sys.modules, module, fake_tensorrt.library(version, self._orders, self.device)
            )
        self._patch.syspath_prepend(shims)

    def order(self, order):
        """Have TensorRT misbehave in one of the ways that the stand-in knows."""
        (self._orders / order).touch()

    def cancel(self, order):
        (self._orders / order).unlink()

    @property
    def builds(self):
        """The process id of each build so far."""
        log = self._orders / "builds"
        return [int(line) for line in log.read_text().split()] if log.exists() else []

    @property
    def engines(self):
        return sorted(self.cache.glob("*.engine"))


@contextmanager
def fake_machine(folder):
    """A `Machine`, on which no rule of CUDA or TensorRT may be broken."""
    with pytest.MonkeyPatch.context() as patch:
        machine = Machine(folder, patch)
        try:
            yield machine
        finally:
            (folder / "orders" / "hold").unlink(missing_ok=True)
        assert machine.device.violations == []


def named(**more):
    """Settings that ask for TensorRT by its name."""
    return RuntimeSettings(backend="tensorrt", **more)


def wait_until(condition):
    """The limit only ends a test that would hang."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
