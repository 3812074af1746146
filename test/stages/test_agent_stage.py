"""The agent stage's frames, time and fallbacks, which hold with any model or none."""

from dataclasses import replace

import numpy as np
import pytest

from support.ground import after, agent_stage, ground_tracks, stamp
from traj_predictor.core.poses import Odometry, Transform, quaternion

TIMES = 0.2 * np.arange(1, 25)
LEVEL = (0.0, 0.0, 0.0, 1.0)


def walk(seconds=2.0, rate=10, **options):
    return [
        ground_tracks(time, [[1.2 * time, 3]], **options)
        for time in np.arange(round(seconds * rate) + 1) / rate
    ]


@pytest.mark.parametrize("rate", [2.5, 10, 15, 30, 60])
def test_a_fixed_frame_needs_no_odometry_at_any_rate(rate):
    stage = agent_stage()
    predictions = after(stage, walk(4, rate))
    assert (predictions.frame, predictions.stamp, predictions.step) == ("map", stamp(4), 0.2)
    assert predictions.models == ["kalman"] and predictions.probabilities.tolist() == [[1]]
    np.testing.assert_allclose(predictions.points[0, 0], np.c_[1.2 * (4 + TIMES), np.full(24, 3)], atol=0.01)
    assert (np.diff(predictions.covariances[0, 0, :, 0]) > 0).all()
    assert not stage.health.counts


@pytest.mark.parametrize(("step", "count"), [(0.1, 48), (0.4, 12), (0.5, 10)])
def test_any_step_reaches_the_horizon(step, count):
    assert after(agent_stage(step=step), walk()).points.shape == (1, 1, count, 2)


@pytest.mark.parametrize(
    ("kind", "fixed"), [(Odometry, "odom"), (Odometry, "wheels"), (Transform, "odom"), (Transform, "map")]
)
def test_someone_who_stands_beside_a_turning_vehicle_stays(kind, fixed):
    values = [Transform(0, "base_link", "lidar", (1.0, 0.0, 2.0), LEVEL, static=True)]
    for time in np.arange(20) / 10:
        yaw, vehicle = 0.3 * time, 5 * time + 1j * time**2
        seen = (20 + 4j - vehicle) * np.exp(-1j * yaw) - 1
        values.append(
            kind(stamp(time), fixed, "base_link", (vehicle.real, vehicle.imag, 0.0), quaternion(0, 0, yaw))
        )
        values.append(ground_tracks(time, [[seen.real, seen.imag, -2]], frame="lidar"))
    predictions = after(agent_stage(), values)
    assert predictions.frame == fixed
    np.testing.assert_allclose(predictions.positions, [[20, 4, 0]], atol=1e-6)
    np.testing.assert_allclose(predictions.points[0, 0], np.tile([20, 4], (24, 1)), atol=1e-5)


def test_an_optical_frame_gives_positions_but_no_velocity():
    values = [
        Transform(0, "odom", "camera", (0.0, 0.0, 1.5), (-0.5, 0.5, -0.5, 0.5), static=True),
        ground_tracks(0, [[-2, 1.5, 10]], frame="camera", velocity=(0, 3)),
    ]
    predictions = after(agent_stage(), values)
    np.testing.assert_allclose(predictions.points[0, 0, -1], [10, 2], atol=1e-9)


@pytest.mark.parametrize("odometry", [[], [Odometry(stamp(0), "odom", "base_link", (0.0, 0.0, 0.0), LEVEL)]])
def test_a_frame_that_cannot_be_connected_is_named_and_not_predicted(odometry):
    stage = agent_stage()
    assert after(stage, [*odometry, ground_tracks(0, [[1, 1]])]) is not None
    assert after(stage, [ground_tracks(0.1, [[1, 1]], frame="radar")]) is None
    assert "'radar' and 'odom'" in stage.health.advice["no_fixed_frame"]


def test_stale_odometry_is_not_used():
    stage = agent_stage()
    odometry = Odometry(stamp(0), "odom", "base_link", (0.0, 0.0, 0.0), LEVEL)
    assert after(stage, [odometry, ground_tracks(0.9, [[1, 1]], frame="base_link")]) is None
    assert "0.90 s older" in stage.health.advice["no_fixed_frame"]


def test_histories_do_not_mix_frames():
    stage = agent_stage()
    predictions = after(stage, [*walk(), ground_tracks(2.1, [[2, 2]], frame="odom")])
    np.testing.assert_allclose(predictions.points[0, 0, -1], [2, 2])
    assert "'map' to 'odom'" in stage.health.advice["frame_change"]


@pytest.mark.parametrize("frame", ["base_link", "map"])
def test_a_walker_keeps_walking_through_an_odometry_jump(frame):
    values = []
    for index, tracks in enumerate(walk(frame=frame)):
        values += [
            Odometry(tracks.stamp, "odom", "base_link", (0.0, 50.0 * (index == 20), 0.0), LEVEL),
            tracks,
        ]
    predictions = after(agent_stage(), values)
    assert predictions.points[0, 0, -1, 0] == pytest.approx(2.4 + 1.2 * 4.8, abs=0.05)


@pytest.mark.parametrize("label", ["pedestrian", "car"])
@pytest.mark.parametrize("deviation", [0, 30])
def test_an_id_that_leaps_restarts(label, deviation):
    stage = agent_stage()
    predictions = after(
        stage, [*walk(label=label), ground_tracks(2.1, [[22.4, 3]], label=label, deviation=deviation)]
    )
    np.testing.assert_allclose(predictions.points[0, 0, -1], [22.4, 3])
    assert stage.health.counts == {"id_leap": 1}


def test_a_fast_car_is_no_leap():
    predictions = after(
        agent_stage(), [ground_tracks(step / 10, [[4 * step, 0]], label="car") for step in range(6)]
    )
    assert predictions.points[0, 0, 4, 0] == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize(("gap", "travel"), [(0.6, 1.2 * 4.8), (1.5, 0)])
def test_a_track_survives_only_a_short_gap(gap, travel):
    x = 1.2 * (2 + gap)
    predictions = after(agent_stage(), [*walk(), ground_tracks(2 + gap, [[x, 3]])])
    assert predictions.points[0, 0, -1, 0] == pytest.approx(x + travel, abs=0.05)


def test_a_bag_loop_repeats_its_predictions():
    stage = agent_stage()
    first, second = ([after(stage, [tracks]).points for tracks in walk()] for _ in range(2))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("speed", [5, -5])
@pytest.mark.parametrize("frames", [1, 2, 5])
def test_a_new_track_moves_at_its_given_velocity(speed, frames):
    values = [
        ground_tracks(step / 30, [[0, speed * step / 30]], label="car", velocity=(0, speed))
        for step in range(frames)
    ]
    path = after(agent_stage(), values).points[0, 0]
    np.testing.assert_allclose(path, np.c_[0 * TIMES, speed * (TIMES + (frames - 1) / 30)], atol=1e-6)


def test_a_given_velocity_turns_with_the_vehicle():
    odometry = Odometry(stamp(0), "odom", "base_link", (0.0, 0.0, 0.0), quaternion(0, 0, np.pi / 2))
    predictions = after(
        agent_stage(), [odometry, ground_tracks(0, [[0, 0]], frame="base_link", velocity=(1, 0))]
    )
    np.testing.assert_allclose(predictions.points[0, 0, -1], [0, 4.8], atol=1e-9)


def test_positions_outweigh_a_given_velocity_in_time():
    predictions = after(agent_stage(), walk(3, velocity=(0, 0)))
    assert predictions.points[0, 0, -1, 0] == pytest.approx(1.2 * 7.8, abs=0.1)


def test_stated_noise_is_filtered_and_published():
    exact, noisy = (
        after(
            agent_stage(),
            [ground_tracks(step / 10, [[20 + 0.3 * step, 0]], deviation=deviation) for step in range(2)],
        )
        for deviation in (0, 1.5)
    )
    assert noisy.points[0, 0, -1, 0] - 20 < (exact.points[0, 0, -1, 0] - 20) / 10
    assert noisy.covariances[0, 0, 0, 0] > 1.5**2 > exact.covariances[0, 0, 0, 0]


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -1e300])
def test_numbers_that_cannot_be_true_do_no_harm(wrong):
    stage = agent_stage()
    tracks = ground_tracks(0, [[wrong, 0], [1, 2]], velocity=(wrong, 1))
    predictions = after(stage, [replace(tracks, covariances=np.full((2, 2, 2), wrong))])
    assert predictions.ids == ["1"] and stage.health.counts == {"bad_position": 1}
    np.testing.assert_allclose(predictions.points[0, 0, -1], [1, 2])
    assert np.isfinite(predictions.covariances).all()


def test_blank_ids_share_no_history():
    predictions = after(
        agent_stage(), [ground_tracks(step / 10, [[step / 10, 0], [0, 1]], ids=["", ""]) for step in range(9)]
    )
    np.testing.assert_allclose(predictions.points[:, 0, -1], [[5.6, 0], [0, 1]], atol=0.05)


def test_an_empty_frame_gets_an_empty_answer():
    predictions = after(agent_stage(), [*walk(), ground_tracks(2.1, np.zeros((0, 2)))])
    assert len(predictions) == 0 and predictions.points.shape == (0, 1, 24, 2)
