"""The one kind of scene: its rows, its resampling, and its older forms."""

import numpy as np
import pytest

from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.scenes.people import GroundScene
from traj_predictor.datasets.scenes.vehicles import VehicleScene


def street(step=0.04):
    """A walker along x at 1 m/s for 4 s, and from 1 s on a car along y at 10 m/s."""
    times = np.arange(round(4 / step) + 1)[:, None] * step
    paths = np.stack([times * [1, 0], np.where(times >= 1, times * [0, 10], np.nan)])
    return Scene.from_paths("street", step, ["pedestrian", "car"], paths)


def test_rows_are_sorted_short_gaps_bridged_and_long_ones_split():
    steps = np.array([30, 3, 0, 31, 5])
    scene = Scene.from_rows("gaps", 0.1, steps, list("aaaab"), "car", np.c_[steps, -steps])
    assert scene.steps.tolist() == [0, 1, 2, 3, 30, 31, 5]
    assert scene.ids.tolist() == [0, 0, 0, 0, 1, 1, 2]
    assert scene.seen.tolist() == [True, False, False, True, True, True, True]
    np.testing.assert_allclose(scene.positions, np.c_[scene.steps, -scene.steps])
    assert scene.extents[1].tolist() == [4.2, 1.75, 1.55]
    assert [tracks.ids for _, tracks in scene.frames()] == [["0"], ["0"], ["2"], ["1"], ["1"]]


@pytest.mark.parametrize("own", [1 / 30, 0.04, 0.5])
@pytest.mark.parametrize(("step", "start"), [(0.1, 0.0), (0.4, 0.3)])
def test_resampling_keeps_each_track_on_its_path(own, step, start):
    scene = street(own).resampled(step, start)
    times = start + scene.steps * step
    speeds = np.where((scene.labels == "car")[:, None], [0, 10], [1, 0])
    np.testing.assert_allclose(scene.positions, times[:, None] * speeds, atol=1e-6)
    assert 1 - 1e-6 <= times[scene.labels == "car"].min() < 1 + step
    assert 4 - step < times.max() <= 4 + 1e-6
    assert (scene.seen == (np.abs(times / own - np.rint(times / own)) * own < 0.051)).all()


def test_a_path_ends_with_its_track():
    scene = street()
    rows = np.flatnonzero(scene.steps == 50)
    paths = scene.path(rows, np.array([-1.5, 0.01, 2.0, 2.1]))
    np.testing.assert_allclose(paths[0, :, 0], [0.5, 2.01, 4, np.nan])
    np.testing.assert_allclose(paths[1, :, 1], [np.nan, 20.1, 40, np.nan])
    assert scene.between(1, 2).steps.tolist() == [*range(25, 50)] * 2


def test_the_older_forms_convert_both_ways():
    people, vehicles = GroundScene.of(street()), VehicleScene.of(street())
    np.testing.assert_allclose(people.positions[:, 0], 0.4 * np.arange(11))
    assert (vehicles.vehicles.sum(), len(vehicles.ids)) == (31, 72)
    assert set(people.as_scene().labels) == {"pedestrian"}
    assert (people.as_scene().step, vehicles.as_scene().step) == (0.4, 0.1)
    np.testing.assert_array_equal(vehicles.as_scene().positions, vehicles.positions)
