"""The stand-ins against NVIDIA's real bindings.

The back end can use nothing that the stand-ins lack, so this holds each of its calls to a real signature.
"""

import importlib
import inspect
import re
from contextlib import suppress

import pytest

from support import fake_tensorrt
from support.fake_cuda import Device, Direction, Error, FakeCuda, FakeStream
from support.real_tensorrt import real_tensorrt
from support.requirements import missing

CLASSES = [
    "Builder",
    "IBuilderConfig",
    "ICudaEngine",
    "IExecutionContext",
    "IOptimizationProfile",
    "Logger",
    "OnnxParser",
    "Runtime",
]
FUNCTIONS = [
    name for name in vars(FakeCuda) if inspect.isfunction(getattr(FakeCuda, name)) and name[0] != "_"
]


@pytest.fixture(scope="module")
def cudart():
    for name in ("cuda.bindings.runtime", "cuda.cudart"):
        with suppress(ImportError):
            return importlib.import_module(name)
    return missing("install cuda-python")


def parameters(function):
    return list(inspect.signature(function).parameters)[1:]


def overloads(name, function):
    """For each signature in a pybind11 docstring: its parameters, and how many are required."""
    for listed in re.findall(rf"^(?:\d+\. )?{name}\((self.*)\) ->", function.__doc__, re.MULTILINE):
        declared = re.split(r", (?=\w+: )", listed)[1:]
        yield [item.split(":")[0] for item in declared], sum(" = " not in item for item in declared)


@pytest.mark.parametrize("name", CLASSES)
def test_tensorrt_has_each_member_with_these_parameters(name):
    tensorrt = real_tensorrt()
    fake = getattr(fake_tensorrt, name)
    real = getattr(tensorrt.api, name)
    made_by_us = not name.startswith("I")
    members = [member for member in vars(fake) if member[0] != "_" or (member == "__init__" and made_by_us)]
    assert members
    for member in members:
        ours, theirs = getattr(fake, member), getattr(real, member)
        if inspect.isfunction(ours):
            given = parameters(ours)
            signatures = list(overloads(member, theirs))
            fits = (names[: len(given)] == given and len(given) >= least for names, least in signatures)
            assert any(fits), f"{name}.{member}{given} is none of {signatures}"


def test_tensorrt_has_each_name_and_flag(tmp_path):
    tensorrt = real_tensorrt()
    for name, ours in vars(fake_tensorrt.library(tensorrt.api.__version__, tmp_path)).items():
        theirs = getattr(tensorrt.api, name)
        assert set(getattr(ours, "__members__", ())) <= set(getattr(theirs, "__members__", ()))
    assert tuple(tensorrt.api.Dims([3, -1])) == (3, -1)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_cuda_has_each_function_with_these_parameters(cudart, name):
    declared = re.search(rf"{name}\((.*)\)", getattr(cudart, name).__doc__)[1]
    names = [item.split(":")[0].split()[-1] for item in declared.split(",") if item]
    assert names == parameters(getattr(FakeCuda, name))


def test_cuda_has_each_constant(cudart):
    for ours in (Error, Direction):
        for member in ours:
            assert getattr(getattr(cudart, ours.__name__), member.name).value == member.value
    assert cudart.cudaStreamNonBlocking == FakeCuda.cudaStreamNonBlocking
    assert int(cudart.cudaStream_t(int(stream := FakeStream()))) == int(stream)
    real = cudart.cudaDeviceProp()
    for field, value in vars(FakeCuda(Device()).cudaGetDeviceProperties(0)[1]).items():
        assert type(getattr(real, field)) is type(value)
