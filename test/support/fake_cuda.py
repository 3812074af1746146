"""A strict stand-in for `cuda.bindings.runtime`.

Work runs only when its stream is synchronised, fresh memory holds NaN, and a GPU address cannot be read
by the host. Misuse is recorded in `violations`, since the code under test may swallow an exception.
"""

import ctypes
import enum
from collections import Counter
from types import SimpleNamespace

import numpy as np

Error = enum.IntEnum(
    "cudaError_t",
    {
        "cudaSuccess": 0,
        "cudaErrorMemoryAllocation": 2,
        "cudaErrorInsufficientDriver": 35,
        "cudaErrorNoDevice": 100,
        "cudaErrorIllegalAddress": 700,
    },
)
Direction = enum.IntEnum("cudaMemcpyKind", {"cudaMemcpyHostToDevice": 1, "cudaMemcpyDeviceToHost": 2})


class FakeStream:
    def __init__(self):
        self.queue = []

    def __int__(self):
        return id(self)


class Device:
    """The state of the GPU, for tests to set and read."""

    def __init__(self):
        self.name = "Orin"
        self.capability = (8, 7)
        self.driver = 12060
        self.failures = {}  # the error that a function answers with
        self.tamper = lambda outputs: outputs  # what becomes of an engine's results
        self.calls = Counter()
        self.violations = []
        self.memory, self.pinned, self.streams = {}, {}, {}

    @property
    def in_use(self):
        return len(self.memory) + len(self.pinned) + len(self.streams)

    def require(self, condition, rule):
        if not condition:
            self.violations.append(rule)
            raise AssertionError(rule)

    def bytes_at(self, allocations, address, count):
        self.require(type(address) is int and count > 0, "an address is an int, and a copy is not empty")
        inside = [
            start for start, block in allocations.items() if start <= address <= start + len(block) - count
        ]
        self.require(inside, "memory is used within one live allocation of the right kind")
        return allocations[inside[0]][address - inside[0] :][:count]

    def answer(self, function, *results):
        self.calls[function] += 1
        status = self.failures.get(function, Error.cudaSuccess)
        return (status, *(None if status else make() for make in results))

    def release(self, function, resources, key):
        self.require(key in resources, "what is freed is live")
        self.require(
            not any(stream.queue for stream in self.streams.values()), "no work is pending at a free"
        )
        del resources[key]
        return self.answer(function)


class FakeCuda:
    cudaError_t = Error
    cudaMemcpyKind = Direction
    cudaStreamNonBlocking = 1

    def __init__(self, device):
        self._device = device

    def cudaDriverGetVersion(self):
        return self._device.answer("cudaDriverGetVersion", lambda: self._device.driver)

    def cudaGetDeviceCount(self):
        return self._device.answer("cudaGetDeviceCount", lambda: 1)

    def cudaGetDeviceProperties(self, device):
        self._device.require(device == 0, "there is one device")
        major, minor = self._device.capability
        properties = SimpleNamespace(name=self._device.name.encode(), major=major, minor=minor)
        return self._device.answer("cudaGetDeviceProperties", lambda: properties)

    def cudaMalloc(self, size):
        def allocate():
            address = (1 << 60) + (self._device.calls["cudaMalloc"] << 40)
            self._device.memory[address] = np.full(size, 255, np.uint8)
            return address

        return self._device.answer("cudaMalloc", allocate)

    def cudaMallocHost(self, size):
        def allocate():
            block = np.full(size, 255, np.uint8)
            self._device.pinned[block.ctypes.data] = block
            return block.ctypes.data

        return self._device.answer("cudaMallocHost", allocate)

    def cudaFree(self, devPtr):
        return self._device.release("cudaFree", self._device.memory, devPtr)

    def cudaFreeHost(self, ptr):
        ctypes.memset(ptr, 255, len(self._device.pinned[ptr]))
        return self._device.release("cudaFreeHost", self._device.pinned, ptr)

    def cudaStreamCreateWithFlags(self, flags):
        self._device.require(flags == self.cudaStreamNonBlocking, "the stream is independent of the default")
        stream = FakeStream()
        return self._device.answer(
            "cudaStreamCreateWithFlags", lambda: self._device.streams.setdefault(int(stream), stream)
        )

    def cudaStreamDestroy(self, stream):
        return self._device.release("cudaStreamDestroy", self._device.streams, int(stream))

    def cudaMemcpyAsync(self, dst, src, count, kind, stream):
        device = self._device
        device.require(isinstance(kind, Direction) and int(stream) in device.streams, "a copy is well typed")
        sides = device.memory, device.pinned
        to, origin = sides if kind is Direction.cudaMemcpyHostToDevice else sides[::-1]
        target, source = device.bytes_at(to, dst, count), device.bytes_at(origin, src, count)
        stream.queue.append(lambda: np.copyto(target, source))
        return device.answer("cudaMemcpyAsync")

    def cudaStreamSynchronize(self, stream):
        while stream.queue:
            stream.queue.pop(0)()
        return self._device.answer("cudaStreamSynchronize")
