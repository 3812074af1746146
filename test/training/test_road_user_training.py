"""The simulator, the table and the loss behind Social-STAGE among road users."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from support.ground import write_track_file
from traj_predictor.datasets._simulated_people import simulated_people
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.tables._social_stage_users import RoadUserTable
from traj_predictor.features.social_stage._steps import SAMPLE_AGES, fitted_steps
from traj_predictor.features.social_stage.tensors import ground_tensors
from traj_predictor.features.social_stage.windows import GroundFeatures
from traj_predictor.models.social_stage._clearance import intrusion
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.training.config import load_task
from traj_predictor.training.social_stage._mixture import Mixture, chances
from traj_predictor.training.social_stage._trackers import tracked
from traj_predictor.training.social_stage.augmentation import GroundAugmentation

FEATURES = GroundFeatures("road_users", 8)
PLAIN = GroundAugmentation(mirror=0, scale=0, jitter=0, lift=0, shorten=0)


@pytest.fixture(scope="module")
def simulated():
    return simulated_people(40, 0)


def test_the_simulator_follows_its_seed():
    first, again, other = (simulated_people(3, seed).positions for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first[:9], other[:9])


def test_simulated_people_come_near_to_cars_but_never_into_them(simulated):
    points, gaps = simulated.positions @ (1, 1j), []
    people = np.isin(simulated.labels, ["pedestrian", "cyclist"])
    for car in np.flatnonzero(simulated.labels == "car")[::3]:
        rows = people & (simulated.steps == simulated.steps[car])
        inside = (points[rows] - points[car]) * np.exp(-1j * simulated.headings[car])
        length, width, _ = simulated.extents[car] / 2
        gaps += np.maximum(np.abs(inside.real) - length, np.abs(inside.imag) - width).tolist()
    assert 0.1 < min(gaps) < 0.8
    speeds = np.abs(np.diff(points))[(simulated.after > 0)[:-1] & (simulated.labels == "cyclist")[:-1]] / 0.1
    assert speeds.min() < 0.1 and 3 < np.median(speeds) < 5.5


def test_the_fit_keeps_a_slow_tracker_s_steps_and_measures_noise_and_acceleration():
    rng, whole = np.random.default_rng(0), np.full(400, 8)
    steps = rng.normal(0, 1, (8, 2)) @ (1, 1j)
    slow = np.interp(-SAMPLE_AGES, -SAMPLE_AGES[::4], steps)
    history, _, bends = fitted_steps(np.stack([slow, 0.5j * SAMPLE_AGES**2]), whole[:2])
    np.testing.assert_allclose(history[0], steps)
    np.testing.assert_allclose(bends, [[0, 0], [1j, 1j]], atol=1e-9)
    history, noise, _ = fitted_steps(rng.normal(0, 0.1, (400, 29, 2)) @ (1, 1j), whole)
    np.testing.assert_allclose(noise.mean(0), 0.1, rtol=0.1)
    assert history.real.std() < 0.07


def test_a_mirrored_window_gives_mirrored_inputs(simulated):
    table, rng = RoadUserTable([simulated], FEATURES, 2000), np.random.default_rng(0)
    rows = table.rows(2)
    windows, future = tracked(table, rows, replace(PLAIN, mirror=1), rng)
    np.testing.assert_allclose(future * (1, -1), table.future(rows)[0])
    mirrored, plain = (ground_tensors(each, FEATURES)[0] for each in (windows, table.windows(rows)))
    for name, columns in (("motion", 2), ("details", 6), ("encounters", 8)):
        signs = [1, 1, 1, -1, 1, -1] if name == "details" else [1, -1] * (columns // 2)
        np.testing.assert_allclose(
            mirrored[name][..., :columns] * signs, plain[name][..., :columns], atol=1e-3
        )


def test_a_set_is_drawn_by_the_root_of_its_duration_and_its_weight():
    def walk(source, steps):
        path = np.arange(steps)[None, :, None] * [0.5, 0]
        return replace(Scene.from_paths(source, 0.4, ["pedestrian"], path), source=source)

    scenes = [walk("juelich", 900), walk("thor", 100)]
    table = RoadUserTable(scenes, FEATURES)
    for weights, expected in (((), [0.75, 0.25]), (("thor = 3",), [0.5, 0.5])):
        drawn = chances(scenes, table, table.rows(), Mixture(weights=weights), 0.5)
        np.testing.assert_allclose(np.bincount(table.scenes[table.rows()], drawn), expected)


def test_a_path_intrudes_by_its_depth_in_a_body_s_room():
    paths = torch.stack(
        [torch.arange(1.0, 13).expand(3, 12), torch.tensor([[0.5], [1.1], [2]]).expand(3, 12)], -1
    )
    car = torch.tensor([6.0, 0, 0, 0, 2, 1, 1, 0, 0, 1]).expand(3, 1, 10)
    assert intrusion(paths, car).tolist() == pytest.approx([0.85, 0.25, 0], abs=0.002)


def test_the_open_recipe_has_only_data_for_commercial_use_and_no_start():
    task = load_task("social-stage-open-fast", {"data.sets.leave_out": ["thor"]})
    names = [credit.name for credit in task.credits()]
    assert all(credit.commercial for credit in task.credits()) and not task.config.start_from
    assert "Simulated scenes" in names and "MADRAS" in names and "THÖR-MAGNI" not in names


def test_the_recipe_trains_and_exports_and_refuses_wrong_settings(cli, tmp_path):
    for split in ("train", "val"):
        write_track_file(tmp_path / "ethucy" / "eth" / split / "walk.txt")
    settings = "data.fold=eth data.sdd= data.kitti= data.sets.names= data.mixture.episodes=4"
    settings += " training.epochs=1 training.steps=3"

    def train(run, *more):
        options = (f"--set={each}" for each in (*settings.split(), *more))
        return cli("train", "social-stage-all-fast", "--data", tmp_path, "--out", tmp_path / run, *options)

    assert train("run").status == 0
    bundle = open_bundle(cli("export", tmp_path / "run").output.strip())
    assert "Simulated scenes" in bundle.data_licence and "KITTI" not in bundle.data_licence
    assert "like thor=1.5" in train("weights", "data.mixture.weights=thor:2").refusal
    assert "features.graph=road_users" in train("graph", "features.graph=neighbours").refusal
