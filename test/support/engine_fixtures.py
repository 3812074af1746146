"""Fixtures for the tests of the back ends, which name this module in `pytest_plugins`."""

import shutil

import pytest

from support.fake_machine import fake_machine, named
from support.toy_bundle import toy_bundle
from traj_predictor.runtime.model import Model


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    return toy_bundle(tmp_path_factory.mktemp("toy"))


@pytest.fixture
def machine(tmp_path):
    """A stand-in GPU with TensorRT 10 and an empty cache."""
    with fake_machine(tmp_path) as machine:
        yield machine


@pytest.fixture(scope="session")
def toy_engines(tmp_path_factory, toy):
    with fake_machine(tmp_path_factory.mktemp("engines")) as machine:
        Model(toy, named()).close()
    return machine.cache


@pytest.fixture
def prepared(toy_engines, machine):
    """The same, with the engine of `toy` in its cache."""
    shutil.copytree(toy_engines, machine.cache)
    return machine
