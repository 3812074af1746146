"""The TensorRT back end, which runs a graph on the GPU."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Tensors
from traj_predictor.runtime._tensorrt.build_process import shape_profile
from traj_predictor.runtime._tensorrt.cuda import FLOAT_BYTES, Gpu, Stream
from traj_predictor.runtime._tensorrt.errors import EngineError
from traj_predictor.runtime._tensorrt.library import TensorRt
from traj_predictor.runtime.bundle import Graph

_ALIGNMENT = 256 // FLOAT_BYTES  # floats: TensorRT wants each tensor's address to be a multiple of 256
_Shapes = dict[str, tuple[int, ...]]


class UnloadableError(EngineError):
    """TensorRT does not take a plan."""


@dataclass(frozen=True)
class _Block:
    """Tensors side by side in one buffer, so that one copy moves them all."""

    host: Floats  # (floats,) pinned
    device: int  # address
    tensors: Tensors  # views of `host`


class TensorRtSession:
    """One engine, with buffers for the largest input. For one thread at a time."""

    def __init__(self, tensorrt: TensorRt, gpu: Gpu, graph: Graph, plan: bytes) -> None:
        self._graph = graph
        self._runtime: Any = None
        self._engine: Any = None
        self._context: Any = None
        self._shapes: _Shapes = {}  # of the inputs, as the context has them now
        self._blocks: list[_Block] = []  # the inputs and the outputs for those shapes
        self._stream = Stream(gpu)
        try:
            self._load(tensorrt, plan)
            largest = {name: tuple(shapes[-1]) for name, shapes in shape_profile(graph).items()}
            sides = largest, self._set_shapes(largest)
            self._buffers = [self._stream.allocate(sum(map(_padded, side.values()))) for side in sides]
            # The first run loads kernels, and the largest shows whether the GPU's memory suffices.
            self.run({name: np.broadcast_to(np.float32(0), shape) for name, shape in largest.items()})
        except BaseException:
            self.close()
            raise

    def takes(self, inputs: Tensors) -> bool:
        """Whether the shapes are within the engine's profile, which has no empty axis."""
        if self._shapes == {name: inputs[name].shape for name in self._graph.inputs}:
            return True
        sizes: dict[str, int] = {}
        for name, axes in self._graph.inputs.items():
            shape = inputs[name].shape
            wanted = [
                sizes.setdefault(axis, size) if isinstance(axis, str) else axis
                for axis, size in zip(axes, shape, strict=False)
            ]
            if len(shape) != len(axes) or list(shape) != wanted:
                return False
        return all(1 <= size <= self._graph.limits[axis] for axis, size in sizes.items())

    def run(self, inputs: Tensors) -> Tensors:
        """The graph's outputs, in arrays of their own. Inputs that it does not have are ignored."""
        shapes = {name: inputs[name].shape for name in self._graph.inputs}
        if shapes != self._shapes:
            self._arrange(shapes)
        given, results = self._blocks
        for name, view in given.tensors.items():
            view[...] = inputs[name]
        self._stream.upload(given.host, given.device)
        if not self._context.execute_async_v3(self._stream.handle):
            raise EngineError("TensorRT could not start the engine")
        self._stream.download(results.device, results.host)
        self._stream.synchronise()
        return {name: view.copy() for name, view in results.tensors.items()}

    def close(self) -> None:
        """Give back all that is held on the GPU."""
        self._stream.drain()
        self._shapes, self._blocks, self._buffers = {}, [], []
        self._context = None  # each of these must go before the one that made it
        self._engine = None
        self._runtime = None
        self._stream.close()

    def _load(self, tensorrt: TensorRt, plan: bytes) -> None:
        try:
            self._runtime = tensorrt.api.Runtime(tensorrt.logger)
        except TypeError as error:  # how the bindings report a null pointer
            raise EngineError(
                f"{tensorrt} cannot use this GPU: install its build for the driver's CUDA"
            ) from error
        self._engine = self._runtime.deserialize_cuda_engine(plan)
        if self._engine is None:
            raise UnloadableError(f"{tensorrt} cannot load the engine")
        names = {self._engine.get_tensor_name(index) for index in range(self._engine.num_io_tensors)}
        if names != {*self._graph.inputs, *self._graph.outputs} or any(
            self._engine.get_tensor_dtype(name) != tensorrt.api.float32 for name in names
        ):
            raise EngineError(
                "the engine does not have the tensors that its bundle lists: export the bundle again"
            )
        self._context = self._engine.create_execution_context()
        if self._context is None:
            raise EngineError("TensorRT could not prepare the engine, perhaps because GPU memory ran out")

    def _set_shapes(self, shapes: _Shapes) -> _Shapes:
        """Tell the context the inputs' shapes, and get the outputs'."""
        for name, shape in shapes.items():
            if not self._context.set_input_shape(name, shape):
                raise EngineError(f"TensorRT refuses the shape {shape} for '{name}'")
        outputs = {name: tuple(self._context.get_tensor_shape(name)) for name in self._graph.outputs}
        for name, shape in outputs.items():
            if min(shape, default=0) < 0:
                raise EngineError(f"the shape of '{name}' does not follow from the inputs' shapes")
        return outputs

    def _arrange(self, shapes: _Shapes) -> None:
        self._shapes = {}
        sides = zip((shapes, self._set_shapes(shapes)), self._buffers, strict=True)
        self._blocks = [self._pack(side, host, device) for side, (host, device) in sides]
        self._shapes = shapes

    def _pack(self, shapes: _Shapes, host: Floats, device: int) -> _Block:
        start, tensors = 0, {}
        for name, shape in shapes.items():
            if start + _padded(shape) > len(host):
                raise EngineError(f"'{name}' is larger than it is for the largest input")
            if not self._context.set_tensor_address(name, device + start * FLOAT_BYTES):
                raise EngineError(f"TensorRT refuses the memory for '{name}'")
            tensors[name] = host[start : start + math.prod(shape)].reshape(shape)
            start += _padded(shape)
        return _Block(host[:start], device, tensors)


def _padded(shape: tuple[int, ...]) -> int:
    """The floats that a tensor takes up. Even an empty one needs an address."""
    return max(math.ceil(math.prod(shape) / _ALIGNMENT), 1) * _ALIGNMENT
