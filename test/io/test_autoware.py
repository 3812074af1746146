"""TrackedObjects in and PredictedObjects out, through `replay`."""

import json

import numpy as np
import pytest

from support.autoware import CAR, PEDESTRIAN, START, tracked, write_tracked_bag
from support.maps import FORK, RADIUS, write_map
from traj_predictor.io.autoware_messages import read_predicted_objects
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.fields import stamp_of, xyz
from traj_predictor.io.object_messages import heading_of

KALMAN = ("--set", "agent.vehicle_model=kalman")


@pytest.fixture
def predict(cli, tmp_path):
    def run(objects_at, frames, *options):
        bag = objects_at if frames is None else write_tracked_bag(tmp_path / "in", objects_at, frames)
        stages = "box,agent" if frames is None else "agent"
        result = cli("replay", bag, "--stages", stages, "--no-drawings", "--out", tmp_path / "out", *options)
        assert result.status == 0, result
        with BagReader(tmp_path / "out") as out:
            return [recorded.message() for recorded in out.messages(["/predictions/objects"])]

    return run


def course(predicted, mode=0):
    path = predicted.kinematics.predicted_paths[mode].path
    return np.array([xyz(pose.position) for pose in path]), np.array([heading_of(pose) for pose in path])


def test_new_standing_doubtful_and_unknown_objects_all_leave_whole_and_with_a_path(predict):
    polygon = {"type": 2, "footprint": {"points": [{"x": 1.0}, {"y": 2.0}, {"x": -1.0}]}}

    def objects_at(seconds):
        return [
            tracked(1, 73000, 4000, 0.5, 8, seconds=seconds),
            tracked(2, 73010, 4010, 2.0),
            tracked(3, 73020, 4000, 1.0, 1.2, PEDESTRIAN, seconds=seconds, existence_probability=0.0),
            tracked(4, 73030, 4000, label=0, classification=[], shape=polygon),
            tracked(5 + round(seconds * 10), 73040, 4000),
        ]

    messages = predict(objects_at, 25)
    assert [stamp_of(each) for each in messages] == [START + frame * 10**8 for frame in range(25)]
    for frame, message in enumerate(messages):
        assert message.header.frame_id == "map"
        for given, predicted in zip(objects_at(frame / 10), message.objects, strict=True):
            assert predicted.object_id.uuid.tolist() == given["object_id"]["uuid"].tolist()
            assert predicted.existence_probability == given["existence_probability"]
            assert [(each.label, each.probability) for each in predicted.classification] == [
                tuple(each.values()) for each in given["classification"]
            ]
            state = predicted.kinematics
            assert state.initial_pose_with_covariance.covariance[7] == 0.01
            confidences = [each.confidence for each in state.predicted_paths]
            assert confidences == sorted(confidences, reverse=True)
            assert sum(confidences) == pytest.approx(1)
            for path in state.predicted_paths:
                assert (path.time_step.sec, path.time_step.nanosec, len(path.path)) == (0, 5 * 10**8, 21)
                assert path.path[0] == state.initial_pose_with_covariance.pose
                assert {pose.position.z for pose in path.path} == {0.75}
    moving, parked, person, odd, _ = messages[-1].objects
    assert moving.kinematics.initial_twist_with_covariance.twist.linear.x == 8
    assert xyz(moving.shape.dimensions) == (4.5, 1.8, 1.5)
    assert (odd.shape.type, [point.y for point in odd.shape.footprint.points]) == (2, [0, 2, 0])
    assert len(person.kinematics.predicted_paths) > 1
    points, headings = course(parked)
    assert np.ptp(points, axis=0).max() < 0.5
    assert headings == pytest.approx(2.0)


@pytest.mark.parametrize("speed", [5, -5])
def test_twist_is_in_the_object_s_frame_and_a_reversing_car_keeps_its_heading(predict, speed):
    (message,) = predict(lambda _: [tracked(1, 10, 20, np.pi / 2, speed)], 1, *KALMAN)
    points, headings = course(message.objects[0])
    assert points[:, 0] == pytest.approx(10)
    assert points[:, 1] == pytest.approx(20 + speed * 0.5 * np.arange(21))
    assert headings == pytest.approx(np.pi / 2)


def test_a_long_fine_path_goes_on_along_the_lane(predict, tmp_path):
    options = ("--map", write_map(tmp_path), "--set", "autoware.step=0.1", "--set", "autoware.horizon=15")
    (message,) = predict(lambda _: [tracked(1, 5, 0, 0, 6)], 1, *KALMAN, *options)
    points, headings = course(message.objects[0])
    turned = (5 + 6 * 15 - FORK) / RADIUS
    assert len(points) == 151
    assert points[-1, :2] == pytest.approx(
        [FORK + RADIUS * np.sin(turned), RADIUS * (np.cos(turned) - 1)], abs=0.1
    )
    assert headings[-1] == pytest.approx(-turned, abs=0.05)
    assert np.linalg.norm(np.diff(points, axis=0), axis=1) == pytest.approx(0.6, abs=0.01)


def test_what_is_not_finite_is_not_forwarded(predict):
    broken = tracked(1, 0, 0)
    broken["kinematics"]["twist_with_covariance"]["twist"]["linear"]["x"] = np.nan
    broken["kinematics"]["pose_with_covariance"]["pose"]["orientation"] = {"w": np.nan}
    broken["shape"]["dimensions"]["z"] = np.inf
    (message,) = predict(lambda _: [broken, tracked(2, np.nan, 0)], 1)
    assert len(message.objects) == 1
    assert "nan" not in repr(message).replace("nanosec", "")
    assert "inf" not in repr(message)


@pytest.mark.parametrize(("second", "kept"), [(0.25, 0), (0.5, 0), (0.75, 30)])
def test_of_an_id_that_comes_twice_one_object_gives_both_the_state_and_the_path(predict, second, kept):
    (message,) = predict(lambda _: [tracked(1, 0, 0), tracked(1, 30, 0, existence_probability=second)], 1)
    (predicted,) = message.objects
    assert course(predicted)[0][:2, 0] == pytest.approx([kept, kept], abs=0.5)


def test_other_trackers_objects_are_described_on_request(predict, cli, tmp_path):
    cli("convert", "synthetic", "--seconds", "1", "--no-images", "--out", tmp_path / "drive")
    messages = predict(tmp_path / "drive", None, "--set", "autoware.output=always")
    before, last = (read_predicted_objects(each) for each in messages[-2:])
    assert before.ids == last.ids
    assert len(set(last.ids)) == len(last) > 3
    assert {"pedestrian", "car"} == set(last.labels)
    assert (last.extents > 0).all()


def test_paths_of_unlike_steps_and_lengths_are_read_at_the_finest(predict):
    (message,) = predict(
        lambda _: [tracked(1, 0, 0, 0, 2), tracked(2, 0, 9, 0, 2), tracked(3, 9, 9)], 1, *KALMAN
    )
    message.objects[1].kinematics.predicted_paths[0].time_step.nanosec //= 2
    message.objects[2].kinematics.predicted_paths.clear()
    read = read_predicted_objects(message)
    assert (read.step, read.probabilities[:, 0].tolist()) == (0.25, [1, 1, 0])
    assert read.points[0, 0, :, 0] == pytest.approx(0.5 * np.arange(1, 41))
    assert read.points[1, 0, :20, 0] == pytest.approx(np.arange(1, 21))
    assert np.isnan(read.points[1, 0, 20:]).all()


@pytest.mark.parametrize("label", [0, CAR])
def test_what_stands_and_jitters_stays_where_it_is(predict, label):
    rng = np.random.default_rng(0)

    def objects_at(_):
        return [tracked(row, *rng.normal((30 * row, 0), 0.1), 1.0, label=label) for row in range(10)]

    for predicted in predict(objects_at, 30)[-1].objects:
        points, headings = course(predicted)
        assert np.ptp(points, axis=0).max() < 1e-6
        assert headings == pytest.approx(1.0)


def test_a_walker_whose_tracker_leaves_the_twist_empty_still_moves(predict):
    messages = predict(lambda seconds: [tracked(1, 0.6 * seconds, 0, label=0)], 30)
    assert course(messages[-1].objects[0])[0][6, 0] > 0.6 * 2.9 + 1


def test_a_car_that_reverses_slowly_goes_on_backwards(predict):
    messages = predict(lambda seconds: [tracked(1, 0, 0, 0, -0.7, seconds=seconds)], 25)
    points, headings = course(messages[-1].objects[0])
    assert points[6, 0] - points[0, 0] == pytest.approx(-2.1, abs=1)
    assert np.abs(headings).max() < 0.3


def test_a_car_on_a_motorway_keeps_its_speed_in_the_heatmaps(cli, tmp_path):
    bag = write_tracked_bag(tmp_path / "in", lambda seconds: [tracked(1, 0, 0, 0, 30, seconds=seconds)], 12)
    assert cli("replay", bag, "--stages", "heatmap", "--jsonl", tmp_path / "lines").output
    lines = map(json.loads, (tmp_path / "lines").read_text().splitlines())
    ways = np.array([np.subtract(line["modes"][0]["points"][-1], line["position"][:2]) for line in lines])
    # The maps follow FRM, which is a little slow for a new track.
    assert len(ways) == 12 and (np.abs(ways - (30 * 4.8, 0)) < (0.03 * 30 * 4.8, 1)).all()
