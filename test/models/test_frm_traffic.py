"""The inputs and layers by which FRM reacts to traffic, and the simulator that teaches it."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from support.vehicles import RADIUS, bend, on_bend
from traj_predictor.core.arrays import pairs
from traj_predictor.datasets._traffic.scenes import traffic_scenes
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.datasets.tables.frm import VehicleTable, VehicleTracks
from traj_predictor.features.frm._forecasts import KNOTS, forecast, forecast_weights, noise_of
from traj_predictor.features.frm.tensors import vehicle_tensors
from traj_predictor.features.frm.windows import HISTORY_TIMES, VehicleFeatures
from traj_predictor.models.frm.config import FrmConfig
from traj_predictor.models.frm.network import Frm
from traj_predictor.training.config import load_task
from traj_predictor.training.frm._obstacles import put_obstacles
from traj_predictor.training.frm.augmentation import VehicleAugmentation, augmented

SECONDS = np.arange(-19, 31) / 10
BRAKING = 4  # the index of that prior


def table_of(paths, labels=None, lanes=None, traffic=True):
    """The first of (A, 50) complex paths at `SECONDS`, as one window."""
    paths = np.stack(np.broadcast_arrays(*paths)).astype(complex)
    scene = Scene.from_paths("road", 0.1, labels or ["car"] * len(paths), pairs(paths), lanes)
    return VehicleTable(VehicleTracks([scene]), np.array([19]), VehicleFeatures(traffic=traffic))


def window_of(*arguments, **options):
    return table_of(*arguments, **options).windows(np.arange(1))


@pytest.fixture(scope="module")
def simulated():
    return traffic_scenes(32, seed=3)


def test_a_forecast_trusts_a_clean_track_and_smooths_a_noisy_one():
    def motion(track):
        return forecast(forecast_weights(), track, 20, noise_of(track, 20), np.empty(len(KNOTS), complex))

    track = 10 * HISTORY_TIMES - 0.5 * HISTORY_TIMES**2 + 0j
    noisy = track + np.random.default_rng(0).normal(0, 0.15, (300, 20, 2)) @ (1, 1j)
    assert np.mean([noise_of(each, 20) for each in noisy]) == pytest.approx(0.15, rel=0.05)
    assert motion(track) == pytest.approx((10, -1), abs=0.06)
    assert np.mean([abs(motion(each)[0] - 10) for each in noisy]) < 0.4


@pytest.mark.parametrize("mapped", [False, True])
def test_the_leader_round_a_bend_comes_before_parked_cars(mapped):
    kerb = 21 + 5 * np.arange(8)
    parked = on_bend(kerb) - 3.2j * np.exp(1j * kerb / RADIUS)
    paths = [on_bend(18 + 8 * SECONDS), *parked, on_bend(58)]
    chosen = [
        window_of(paths, lanes=bend() if mapped else None, traffic=each).tracks[0, 1:, -1]
        for each in (True, False)
    ]
    assert chosen[0][0] == pytest.approx(complex(on_bend(58))) and np.abs(chosen[1] - on_bend(58)).min() > 5


@pytest.mark.parametrize(("label", "length"), [("car", 4.2), ("bus", 12), ("pedestrian", 0.6)])
def test_the_braking_prior_stops_two_metres_behind_any_body(label, length):
    def advance(place):
        priors = vehicle_tensors(window_of([8 * SECONDS, place], ["car", label]), traffic=True)[0]["priors"]
        return 8 * KNOTS + priors[0, 0, BRAKING]

    rear = 12 + (4.2 + length) / 2
    assert advance(rear)[-1] == pytest.approx(10, abs=0.1)
    np.testing.assert_allclose(advance(rear + 3.5j), 8 * KNOTS, atol=0.05)


def test_the_new_layers_start_without_effect():
    torch.manual_seed(0)
    before, after = Frm(FrmConfig()), Frm(FrmConfig(), traffic=True)
    assert not after.load_state_dict(before.state_dict(), strict=False).unexpected_keys
    inputs = vehicle_tensors(window_of([8 * SECONDS, 20], lanes=bend()), traffic=True)[0]
    np.testing.assert_allclose(after.run(inputs)["paths"], before.run(inputs)["paths"], atol=1e-5)


def test_a_mirror_image_mirrors_the_way_and_the_priors():
    table = table_of([on_bend(8 * SECONDS - 4), on_bend(20)], lanes=bend())
    options = VehicleAugmentation(**{**dict.fromkeys(vars(VehicleAugmentation()), 0), "mirror": 1})
    windows, futures = table.windows(np.arange(1)), table.futures(np.arange(1))[0]
    mirrored = replace(
        augmented(windows, futures, options, np.random.default_rng(0))[0], bodies=windows.bodies
    )
    plain, other = (vehicle_tensors(each, traffic=True)[0]["priors"][0] for each in (windows, mirrored))
    np.testing.assert_allclose(other, plain * [[[1]], [[-1]]], atol=0.01)
    assert plain[1].max() > 5 and plain[0].min() < -3


def test_an_added_obstacle_is_stopped_for_only_in_the_way():
    table, rows = table_of([9 * SECONDS]), np.zeros(200, int)
    windows, futures = table.windows(rows), table.futures(rows)[0]
    put_obstacles(windows, futures, np.arange(200), np.random.default_rng(0))
    places, ends = windows.tracks[:, 1, -1], futures[:, 0, -1].real
    length, width = windows.bodies.sizes[:, :2].mean(1).T
    beside = np.abs(places.imag) > width
    assert 40 < beside.sum() < 100 and np.allclose(ends[beside], 27)
    assert (ends < places.real - length)[~beside].all() and ends[~beside].min() < 15


def test_the_simulator_is_seeded():
    first, again, other = (traffic_scenes(1, seed)[0].positions for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_simulated_traffic_queues_speeds_and_keeps_to_its_lanes(simulated):
    speeds, braking, off_lane, labels = [], [], [], set()
    for scene in simulated:
        rows = np.flatnonzero((scene.after >= 2) & (scene.labels != "pedestrian"))
        steps = np.abs(np.diff(scene.path(rows, np.arange(3) / 10) @ (1, 1j))) * 10
        driving = np.isin(scene.ids[rows], scene.ids[rows[steps[:, 0] > 1]])
        speeds.append(steps[driving, 0])
        braking.append(-10 * np.diff(steps[driving])[:, 0])
        off_lane.append(scene.lanes.distances(scene.positions[rows[driving]]))
        labels |= set(scene.labels[rows[driving]])
    speeds, braking, off_lane = map(np.concatenate, (speeds, braking, off_lane))
    assert (speeds < 0.1).mean() > 0.005 and speeds.max() > 25 and labels >= {"car", "truck", "cyclist"}
    assert 2 < np.percentile(braking, 99) < 5
    assert (off_lane < 1.5).mean() > 0.85  # the others are beyond the map's edge, or change lanes


def test_simulated_vehicles_hardly_ever_overlap(simulated):
    overlaps = []
    for _, tracks in (frame for scene in simulated for frame in scene.between(14, 14.1).frames()):
        places, (length, width) = tracks.positions[:, :2] @ (1, 1j), tracks.extents[:, :2].T / 2
        offsets = (places - places[:, None]) * np.exp(-1j * tracks.headings)[:, None]
        inside = (np.abs(offsets.real) < length + length[:, None]) & (
            np.abs(offsets.imag) < 0.8 * (width + width[:, None])
        )
        moving = np.abs(offsets.real) > 0
        overlaps += list((inside & moving).any(1))
    assert len(overlaps) > 200 and np.mean(overlaps) < 0.05


def test_the_open_config_trains_on_simulation_alone_and_exports(cli, tmp_path):
    small = (
        "data.sets.names=[]",
        "data.simulated=3",
        "training.epochs=1",
        "training.steps=6",
        "training.batch_size=24",
    )
    options = [f"--set={setting}" for setting in small]
    assert cli("train", "frm-open-fast", "--data", tmp_path, "--out", tmp_path / "run", *options).output
    assert cli("export", tmp_path / "run", "--out", tmp_path / "bundle").output
    card = (tmp_path / "bundle" / "README.md").read_text("utf-8")
    assert "Simulated scenes" in card and "cyclist" in card and "non-commercial" not in card


def test_no_shipped_config_learns_from_the_sites_that_it_is_scored_on():
    for name in ("frm-traffic", "frm-open-fast"):
        assert not {"taf_bw", "dlr_ht"} & set(load_task(name).config.data.sets.chosen())
