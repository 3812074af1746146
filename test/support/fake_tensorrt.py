"""A strict stand-in for TensorRT 10, TensorRT 11 and TensorRT-RTX that computes with ONNX Runtime.

It has only what the real bindings have (test_tensorrt_bindings.py holds it to that), so any other call
or attribute fails. The builder runs in another process, and so takes its orders from files.
"""

import enum
import json
import math
import os
import signal
import time
from itertools import pairwise
from types import ModuleType, SimpleNamespace

import numpy as np

_flavour = SimpleNamespace(version="", orders=None, device=None)
_SEPARATOR = b"\0"
DataType = enum.Enum("DataType", "FLOAT HALF")


def library(version, orders, device=None):
    """What `import tensorrt` gives. `orders` is a folder; `device` is absent in the builder's process."""
    vars(_flavour).update(version=version, orders=orders, device=device)
    ten = version.startswith("10.")
    api = ModuleType("tensorrt")
    vars(api).update(
        __version__=version,
        Logger=Logger,
        Builder=Builder,
        OnnxParser=OnnxParser,
        Runtime=Runtime,
        float32=DataType.FLOAT,
        BuilderFlag=enum.Enum("BuilderFlag", "TF32 FP16" if ten else "TF32"),
        NetworkDefinitionCreationFlag=enum.IntEnum("Flag", {"STRONGLY_TYPED": int(ten)}),
    )
    if version.startswith("1."):
        api.ComputeCapability = enum.Enum("ComputeCapability", "SM75 SM80 SM86 SM89 SM120 SM121")
    return api


def _ordered(order):
    return (_flavour.orders / order).exists()


class Logger:
    __slots__ = ()
    ERROR = 1

    def __init__(self, min_severity):
        assert min_severity == self.ERROR


class Builder:
    __slots__ = ()

    def __init__(self, logger):
        assert isinstance(logger, Logger)

    def create_network(self, flags):
        assert flags == (2 if _flavour.version.startswith("10.") else 1), "the network is strongly typed"
        return SimpleNamespace()

    def create_builder_config(self):
        return IBuilderConfig()

    def create_optimization_profile(self):
        return IOptimizationProfile()

    def build_serialized_network(self, network, config):
        with (_flavour.orders / "builds").open("a") as log:
            print(os.getpid(), file=log)
        while _ordered("hold"):
            time.sleep(0.01)
        if _ordered("crash"):
            os.kill(os.getpid(), signal.SIGKILL)
        if _ordered("fail"):
            print("[TRT] [E] Error Code 10: no tactic fits", flush=True)
            return None
        (profile,) = config._profiles
        header = {
            "version": _flavour.version,
            "shapes": profile._shapes,
            "flags": sorted(config._flags),
            "streams": 1 + config.max_aux_streams,
        }
        return memoryview(json.dumps(header).encode() + _SEPARATOR + network.model)


class OnnxParser:
    __slots__ = ("_network", "num_errors")

    def __init__(self, network, logger):
        self._network, self.num_errors = network, 0

    def parse(self, model):
        self._network.model = bytes(model)
        self.num_errors = int(_ordered("reject"))
        return not self.num_errors

    def get_error(self, index):
        return ["In node 0 with operator Gemm: UNSUPPORTED_NODE"][index]


class IBuilderConfig:
    __slots__ = ("_flags", "_profiles", "max_aux_streams")

    def __init__(self):
        self._flags, self._profiles, self.max_aux_streams = {"TF32"}, [], 3

    def clear_flag(self, flag):
        self._flags.discard(flag.name)

    def add_optimization_profile(self, profile):
        self._profiles.append(profile)
        return len(self._profiles) - 1


class IOptimizationProfile:
    __slots__ = ("_shapes",)

    def __init__(self):
        self._shapes = {}

    def set_shape(self, input, min, opt, max):
        assert all(0 <= low <= usual <= high for low, usual, high in zip(min, opt, max, strict=True))
        self._shapes[input] = [min, max]


def split_plan(plan):
    """What the builder was told, and the ONNX model that it was given."""
    header, _, model = plan.partition(_SEPARATOR)
    return json.loads(header), model


class Runtime:
    __slots__ = ()

    def __init__(self, logger):
        if _ordered("no_runtime"):
            raise TypeError("pybind11::init(): factory function returned nullptr")

    def deserialize_cuda_engine(self, serialized_engine):
        _flavour.device.require(_SEPARATOR in serialized_engine, "a damaged plan is never loaded")
        header, model = split_plan(serialized_engine)
        if _ordered("unloadable_once"):
            (_flavour.orders / "unloadable_once").unlink()
            return None
        return ICudaEngine(header["shapes"], model) if header["version"] == _flavour.version else None


class ICudaEngine:
    __slots__ = ("_bounds", "_inputs", "_outputs", "_session", "num_io_tensors")

    def __init__(self, bounds, model):
        import onnxruntime  # not in the builder's process, which it would slow

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._bounds = bounds
        self._session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
        self._inputs = {item.name: item for item in self._session.get_inputs()}
        self._outputs = {item.name: item for item in self._session.get_outputs()}
        self.num_io_tensors = len(self._inputs) + len(self._outputs)
        _flavour.device.require(set(bounds) == set(self._inputs), "the profile covers every input")

    def get_tensor_name(self, index):
        return sorted(self._inputs | self._outputs)[index]

    def get_tensor_dtype(self, name):
        return (
            DataType.FLOAT if (self._inputs | self._outputs)[name].type == "tensor(float)" else DataType.HALF
        )

    def create_execution_context(self):
        return None if _ordered("no_context") else IExecutionContext(self)


class IExecutionContext:
    __slots__ = ("_addresses", "_device", "_engine", "_shapes")

    def __init__(self, engine):
        self._engine, self._device, self._shapes, self._addresses = engine, _flavour.device, {}, {}

    def set_input_shape(self, name, shape):
        low, high = self._engine._bounds[name]
        within = len(shape) == len(low) and np.all(np.clip(shape, low, high) == shape)
        self._device.require(isinstance(shape, tuple | list) and within, "a shape is within the profile")
        self._shapes[name] = tuple(shape)
        return True

    def get_tensor_shape(self, name):
        sizes = {}
        for given, shape in self._shapes.items():
            for axis, size in zip(self._engine._inputs[given].shape, shape, strict=True):
                self._device.require(sizes.setdefault(axis, size) == size, "axes of one name are equal")
        axes = self._shapes.get(name) or self._engine._outputs[name].shape
        return [sizes.get(axis, -1) if isinstance(axis, str) else axis for axis in axes]

    def set_tensor_address(self, name, memory):
        self._device.require(memory % 256 == 0, "an address is a multiple of 256")
        self._addresses[name] = memory
        return True

    def execute_async_v3(self, stream_handle):
        device, engine = self._device, self._engine
        device.require(type(stream_handle) is int and stream_handle in device.streams, "the stream is ours")
        device.require(len(self._addresses) == engine.num_io_tensors, "every tensor has an address")
        if _ordered("refuse_to_run"):
            return False
        tensors = {name: self._tensor(name) for name in self._addresses}
        spans = sorted((self._addresses[name], tensor.nbytes) for name, tensor in tensors.items())
        apart = all(start + size <= after for (start, size), (after, _) in pairwise(spans))
        device.require(apart, "tensors do not overlap")

        def compute():
            values = engine._session.run(None, {name: tensors[name] for name in engine._inputs})
            for name, value in device.tamper(dict(zip(engine._outputs, values, strict=True))).items():
                tensors[name][...] = value

        device.calls["execute_async_v3"] += 1
        device.streams[stream_handle].queue.append(compute)
        return True

    def _tensor(self, name):
        shape = self.get_tensor_shape(name)
        memory = self._device.bytes_at(self._device.memory, self._addresses[name], 4 * math.prod(shape))
        return memory.view(np.float32).reshape(shape)
