"""How kernels are compiled, stored and called, and the searches that they share."""

import os
import subprocess
import sys

import numpy as np
import pytest

from traj_predictor.core._link import MAX_GAP
from traj_predictor.core._scalars import eliminate
from traj_predictor.core._squares import Squares, nearest, some_nearest
from traj_predictor.core.history import resample
from traj_predictor.core.poses import Odometry, Transform, quaternion
from traj_predictor.core.transforms import TransformBuffer

USER = """
import logging, numpy as np, parts
from traj_predictor.core._kernels import Floats1, kernel
logging.basicConfig(level="INFO")
scaled = parts.scaled

@kernel
def first(values: Floats1) -> float:
    return scaled(values[0])

print(first(np.ones(1)))
"""
PARTS = """
from traj_predictor.core._kernels import helper
FACTOR = {}

@helper
def scaled(value):
    return FACTOR * value
"""


def test_a_kernel_is_compiled_once_and_again_when_a_helper_s_constant_changes(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    answers = []
    for factor in (2, 2, 30):
        (tmp_path / "parts.py").write_text(PARTS.format(factor))
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "user.py"]
        run = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        answers.append((float(run.stdout), "compiling the kernels" in run.stderr))
    assert answers == [(2, True), (2, False), (30, True)]


def test_a_kernel_takes_arrays_of_any_layout_and_type():
    times, values = np.arange(8.0).reshape(2, 4) % 4, np.arange(16).reshape(2, 4, 2).astype(np.float32)
    values.flags.writeable = False
    assert resample(np.asfortranarray(times), values, np.array([1]))[0].tolist() == [[[2, 3]], [[10, 11]]]


def test_the_command_compiles_the_kernels_of_every_module(cli):
    from traj_predictor.core._kernels import _kernels

    result = cli("compile")
    ours = [each for each in _kernels if each.__module__.startswith("traj_predictor.")]
    assert result.status == 0 and int(result.out.split()[0]) >= len(ours) > 0


@pytest.mark.parametrize("seed", range(5))
def test_squares_give_the_nearest_points_within_reach(seed):
    rng = np.random.default_rng(seed)
    origin = complex(*rng.uniform(-5e6, 5e6, 2)) * (seed > 0)
    points = origin + rng.uniform(-30, 30, (300, 2)) @ (1, 1j)
    squares = Squares.of(points, 5.0)
    for centre in origin + rng.uniform(-45, 45, (12, 2)) @ (1, 1j):
        distances, reach = np.abs(points - centre), rng.uniform(1, 20)
        order = np.argsort(distances)[:6]
        assert (
            nearest(squares, centre, reach, 6).tolist()
            == np.where(distances[order] < reach, order, -1).tolist()
        )
        found = np.empty(len(points), int)
        size = some_nearest(squares, centre, reach, 6, np.empty(len(points)), found)
        assert set(found[:size]) == set(order[distances[order] < reach])


def test_elimination_solves_as_lapack_does():
    rng = np.random.default_rng(0)
    roots, known = rng.normal(size=(13, 13)), rng.normal(size=(13, 2))
    matrix = roots @ roots.T + np.eye(13)
    eliminate(system := np.hstack([matrix, known]))
    assert np.allclose(system[:, 13:], np.linalg.solve(matrix, known))


def test_many_poses_are_the_single_ones_up_to_the_first_gap():
    buffer, tenth = TransformBuffer(0.2), 10**8
    buffer.add(Transform(0, "base_link", "mast", (1.0, 0.0, 2.0), quaternion(0.1, 0.2, 0.3), static=True))
    for stamp in (0, tenth, *(3 * MAX_GAP + step * tenth for step in range(6))):
        buffer.add(
            Odometry(stamp, "odom", "base_link", (stamp * 1e-9, 0.0, 0.0), quaternion(0, 0, stamp * 1e-10))
        )
    stamps = [3 * MAX_GAP + step * tenth // 3 for step in (17, 12, 7, 0)] + [3 * MAX_GAP // 2, tenth]
    for frames in (("odom", "mast"), ("mast", "odom")):
        assert np.allclose(
            buffer.find_each(*frames, stamps), [buffer.lookup(*frames, each) for each in stamps[:4]]
        )
    assert buffer.find_each("odom", "elsewhere", stamps).shape == (0, 4, 4)
