"""The heatmap stage with the shipped bundle, and with the Kalman filter alone."""

from dataclasses import replace

import numpy as np
import pytest

from support.ground import after, crowd, ground_tracks, stamp
from support.heatmaps import heatmap_stage, opened
from traj_predictor.core.errors import InputError
from traj_predictor.core.poses import Odometry
from traj_predictor.features.social_stage.windows import FUTURE_TIMES
from traj_predictor.runtime.model import Model
from traj_predictor.stages.heatmap.maps import gaussian_maps, peaks, widened

TIMES = np.arange(0, 3, 0.1)
LABELS = ["pedestrian"] * 5 + ["cyclist", "car", "dog"]


def frames_of(where, **options):
    return [ground_tracks(time, where(time), **options) for time in TIMES]


def predicted(frames, **settings):
    return after(heatmap_stage(opened(), **settings), frames)


def spread(maps):
    """(N, T, 2): the variance along x and y."""
    places, cells = maps.cell_centres(), maps.cells[..., None]
    return (cells * (places - (cells * places).sum((2, 3), keepdims=True)) ** 2).sum((2, 3))


def test_maps_are_probabilities_that_follow_the_agent_and_widen():
    velocities = np.array([[1.3, 0], [0, -4], [-7, 7]])
    starts = np.array([[0, 0], [5, 10], [20, -25]])
    result = predicted(
        frames_of(lambda time: starts + velocities * time, label=["pedestrian", "cyclist", "car"])
    )
    assert result.models == ["gre"] * 3 and result.points.shape == (3, 1, 12, 2)
    assert result.maps.cells.min() >= 0 and np.allclose(result.maps.cells.sum((2, 3)), 1, atol=1e-5)
    travel = velocities[:, None] * FUTURE_TIMES[:, None]
    misses = result.points[:, 0] - result.positions[:, None, :2] - travel
    assert (np.linalg.norm(misses, axis=-1) < 0.2 * np.linalg.norm(travel, axis=-1)).all()
    assert (np.diff(spread(result.maps).sum(-1)) > 0).all()
    assert (result.variances[:, -1] > 0).all()


@pytest.mark.parametrize("learned", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_order_origin_and_heading_change_nothing(seed, learned):
    rng, where = np.random.default_rng(seed), crowd(seed, len(LABELS))
    angle, shift, order = rng.uniform(0, 6), rng.uniform(-1e5, 1e5, 2), rng.permutation(len(LABELS))
    pose = np.array(
        [
            [np.cos(angle), -np.sin(angle), 0, shift[0]],
            [np.sin(angle), np.cos(angle), 0, shift[1]],
            *np.eye(4)[2:],
        ]
    )
    doubt = (
        np.tile([[0.2, 0.1], [0.1, 0.1]], (len(LABELS), 1, 1)) * (np.arange(len(LABELS)) % 2)[:, None, None]
    )
    frames = [replace(each, covariances=doubt) for each in frames_of(where, label=LABELS)]
    first, second = (
        after(heatmap_stage(opened() if learned else None, max_agents=5), each)
        for each in (frames, [each.moved(pose, "map").take(order) for each in frames])
    )
    assert second.models == [first.models[row] for row in order]
    assert np.allclose(second.points, first.points[order] @ pose[:2, :2].T + shift, atol=1e-3)
    assert np.allclose(second.maps.cells, first.maps.cells[order], atol=1e-4)
    assert np.allclose(second.maps.resolutions, first.maps.resolutions[order], rtol=1e-4)


def test_a_rider_who_is_called_a_pedestrian_is_not_expected_to_slow_to_a_walk():
    called, rider = (
        predicted(frames_of(lambda time: [[4.5 * time, 0]], label=each)) for each in ("pedestrian", "cyclist")
    )
    # Their priors are those of different filters, so the paths are not the same to the last digit.
    travel = [each.points[0, 0, -1, 0] - each.positions[0, 0] for each in (called, rider)]
    assert travel[0] == pytest.approx(travel[1], rel=0.05) and called.labels == ["pedestrian"]


def test_who_stands_alone_has_round_maps_and_stays():
    result = predicted(frames_of(lambda _: [[3, 4]]))
    assert result.models == ["gre"] and np.allclose(result.points, (3, 4), atol=1e-4)
    assert np.allclose(result.maps.cells, np.rot90(result.maps.cells, axes=(2, 3)))


def test_dropout_depends_on_the_seed_alone():
    frames = frames_of(crowd(0, 4))
    assert np.array_equal(predicted(frames).maps.cells, predicted(frames).maps.cells)
    assert not np.array_equal(predicted(frames).maps.cells, predicted(frames, seed=1).maps.cells)


def test_the_agents_nearest_to_the_vehicle_get_the_network_and_the_grid_is_around_it():
    stage = heatmap_stage(opened(), max_agents=2, grid_size=10, grid_resolution=0.5)
    for time in TIMES:
        stage.ingest(Odometry(stamp(time), "odom", "base_link", (30.1, -0.2, 1.0), (0, 0, 0, 1)))
        stage.ingest(ground_tracks(time, [[x, time] for x in (0, 29, 10, 33)], frame="odom"))
    result = stage.predict()
    assert result.models == ["kalman", "gre", "kalman", "gre"] and not result.variances[0].any()
    grid = stage.occupancy(result)
    assert grid.cells.shape == (20, 20) and grid.origin.tolist() == [25, -5, 1] and grid.frame == "odom"
    assert grid.cells[15, 8] > 0.9 and grid.cells[:8].max() < 0.01


def test_without_a_vehicle_a_stray_track_does_not_move_the_grid():
    stage = heatmap_stage()
    grid = stage.occupancy(after(stage, [ground_tracks(0, [[x, 50] for x in (0, 1, 2, 3, 4, 9000)])]))
    assert np.allclose(grid.origin, (-18, 30, 0))


def test_new_tracks_and_other_classes_get_a_gaussian():
    frames = frames_of(crowd(1, 2), label=["pedestrian", "dog"])
    assert predicted(frames).models == ["gre", "kalman"]
    assert predicted(frames[:2]).models == ["kalman", "kalman"]


def test_no_tracks_give_an_empty_grid():
    stage = heatmap_stage(opened())
    result = after(stage, [ground_tracks(0, np.zeros((0, 2)))])
    assert result.maps.cells.shape == (0, 12, 24, 24) and not stage.occupancy(result).cells.any()


@pytest.mark.parametrize(("given", "rate"), [(30, 10), (10, 10), (15, 10), (10, 30), (30, 0)])
def test_the_rate_follows_the_stamps(given, rate):
    stage, jitter = heatmap_stage(rate=rate), np.random.default_rng(0).uniform(0, 0.004, 3 * given)
    for _ in range(2):  # the second time is a bag's next loop
        due = [
            after(stage, [ground_tracks(time, [[0, 0]])]) for time in np.arange(3 * given) / given + jitter
        ]
        assert due[0] is not None
        assert sum(each is not None for each in due) == pytest.approx(3 * min(rate or given, given), abs=1)


def test_a_stated_doubt_widens_the_maps_by_as_much():
    maps = gaussian_maps(np.zeros((1, 1, 2)), np.array([[[0.3, 0.1]]]), np.zeros(1), 24)
    assert np.allclose(spread(widened(maps, np.array([[2.0, 0.5]]))), (2.3, 0.6), rtol=0.15)
    result = predicted(frames_of(lambda time: [[time, 0]], deviation=1.0))
    assert (spread(result.maps) > 0.9).all()


def test_a_peak_is_found_below_one_cell():
    maps = gaussian_maps(np.full((1, 1, 2), 5.0), np.ones((1, 1, 2)), np.array([0.7]), 24)
    for truth in np.random.default_rng(0).uniform(3, 7, (5, 2)):
        cells = np.exp(-((maps.cell_centres() - truth) ** 2).sum(-1))
        assert np.allclose(peaks(replace(maps, cells=cells)), truth, atol=1e-6)


def test_a_graph_that_overflows_leaves_the_answer_to_the_kalman_filter(monkeypatch):
    run = opened().run
    monkeypatch.setattr(opened(), "run", lambda inputs: run(inputs | {"motion": inputs["motion"] * np.nan}))
    stage = heatmap_stage(opened())
    result = after(stage, frames_of(crowd(0, 3), deviation=0.1))
    assert result.models == ["kalman"] * 3 and np.isfinite(stage.occupancy(result).cells).all()
    assert stage.health.counts["model_output"] == 3


@pytest.mark.parametrize(
    ("bundle", "settings", "words"),
    [
        ("social-stage", {}, "family gre"),
        ("gre", {"homography": (1, 0, 0)}, "9 values"),
        ("gre", {"homography": (1, 2, 3, 2, 4, 6, 0, 0, 1)}, "no inverse"),
        ("gre", {"homography": (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)}, "no inverse"),
        ("gre", {"grid_size": 1000, "grid_resolution": 0.1}, "grid_size"),
    ],
)
def test_refusals(bundle, settings, words):
    with pytest.raises(InputError, match=words):
        heatmap_stage(opened(bundle), **settings)


def test_maps_whose_sum_is_off_are_normalised(monkeypatch):
    run, frames = Model.run, [ground_tracks(step / 10, crowd(0)(step / 10)) for step in range(12)]
    expected = after(heatmap_stage(opened()), frames)
    monkeypatch.setattr(Model, "run", lambda *given: (found := run(*given)) | {"maps": 1.01 * found["maps"]})
    assert "gre" in expected.models
    assert np.allclose(after(heatmap_stage(opened()), frames).maps.cells, expected.maps.cells, atol=1e-6)
