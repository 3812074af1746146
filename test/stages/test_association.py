"""Detections that come without ids."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.bare_detections import detected, id_errors, our_ids, prediction_errors, real_detections
from support.boxes import CAMERA, feed, mounting, new_stage, person_box, stamp, tracks_of, walkers
from support.ground import agent_stage, crowd, ground_tracks
from support.messages import point, read
from traj_predictor.api import Predictor
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Odometry, pose_matrix, quaternion
from traj_predictor.datasets import kitti
from traj_predictor.io.box_messages import VISION_BOXES, YOLO_BOXES, box_tracks_message
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import heatmap_stage


def bare(tracks):
    return replace(tracks, ids=[""] * len(tracks))


def ids_over_time(stage, frames):
    return [feed(stage, frame if isinstance(frame, list) else [frame]).ids for frame in frames]


@pytest.mark.parametrize("on_ground", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_shuffled_and_missed_detections_are_predicted_as_tracks_are(on_ground, seed):
    random, people = np.random.default_rng(seed), crowd(seed, 6)
    ours, theirs = (agent_stage() if on_ground else new_stage() for _ in range(2))
    for time in np.arange(20) / 10:
        tracks = ground_tracks(time, people(time)) if on_ground else tracks_of(time, walkers(time, 6, seed))
        tracks = tracks.take([row for row in random.permutation(6) if random.random() > 0.15])
        without, given = feed(ours, [bare(tracks)]), feed(theirs, [tracks])
        assert len(set(without.ids) - {""}) == len(tracks)
        np.testing.assert_allclose(without.points, given.points, atol=1e-3)
    assert not ours.health.counts and "/yolo/tracking" in ours.health.notes["blank_id"]
    assert "blank_id" not in theirs.health.notes


def test_ids_depend_neither_on_the_order_of_rows_nor_on_the_map_frame():
    people, order, pose = (
        crowd(1),
        np.random.default_rng(0).permutation(12),
        pose_matrix((900, -40, 0), quaternion(0, 0, 2)),
    )
    frames = [bare(ground_tracks(time, people(time))) for time in np.arange(5) / 10]
    plain = ids_over_time(agent_stage(), frames)
    other = ids_over_time(agent_stage(), [each.take(order).moved(pose, "map") for each in frames])
    assert np.array_equal(np.array(plain)[:, order], other)


def test_a_tracker_s_ids_stay_beside_blank_ones():
    frames = [tracks_of(time, walkers(time, 3), ["7", "", "0"]) for time in (0, 0.1, 0.2)]
    first, *later = ids_over_time(new_stage(model=None), frames)
    assert first[::2] == ["7", "0"] and first[1] not in ("", "7", "0") and later == [first, first]


@pytest.mark.parametrize(("gap", "same"), [(0.8, True), (1.2, False)])
@pytest.mark.parametrize("rate", [5, 10, 60])
@pytest.mark.parametrize("on_ground", [False, True])
def test_a_hidden_track_waits_for_max_gap(gap, same, rate, on_ground):
    frames = [
        bare(ground_tracks(time, [[1.4 * time, 0]]) if on_ground else tracks_of(time, walkers(time, 1)))
        for time in np.arange(round((1 + gap) * rate) + 1) / rate
    ]
    frames[rate + 1 : -1] = [each.take([]) for each in frames[rate + 1 : -1]]
    ids = ids_over_time(agent_stage() if on_ground else new_stage(model=None), frames)
    assert ids[-2] == [] and (ids[-1] == ids[0]) == same


@pytest.mark.parametrize("rate", [5, 10, 30])
def test_motorway_traffic_in_both_directions_keeps_its_ids(rate):
    starts = np.array([(x, y) for x in (0, 25, 50) for y in (-5.5, -2, 2, 5.5)])
    speeds = np.sign(starts[:, 1:]) * (33, 0)
    frames = [
        bare(ground_tracks(step / rate, starts + speeds * step / rate, label="car")) for step in range(9)
    ]
    ids = ids_over_time(agent_stage(), frames)
    assert ids == [ids[0]] * 9


def test_a_slow_detector_is_told_why_it_has_no_histories():
    stage = agent_stage()
    feed(stage, [bare(ground_tracks(time, [[0, 0]])) for time in (0, 2)])
    assert stage.health.counts == {"slow_tracks": 1}


@pytest.mark.parametrize(("second", "same"), [("truck", True), ("pedestrian", False)])
def test_only_similar_classes_continue_a_track(second, same):
    frames = [
        bare(ground_tracks(step / 10, [[3, 0]], label=each))
        for step, each in enumerate(["car", "car", second])
    ]
    ids = ids_over_time(agent_stage(), frames)
    assert (ids[2] == ids[0]) == same


def test_of_two_boxes_on_one_person_the_surer_continues_the_track():
    stage, box = new_stage(model=None), walkers(0, 1)[0]
    (track,) = feed(stage, [bare(tracks_of(time, [box])) for time in (0, 0.1)]).ids
    twice = replace(bare(tracks_of(0.2, [box - 2, box + 2])), scores=np.array([0.2, 0.9]))
    assert feed(stage, [twice]).ids[1] == track


@pytest.mark.parametrize("score", [0.0, -1.0, 0.01, 90.0])
def test_the_scale_of_the_scores_changes_no_id(score):
    random, people = np.random.default_rng(0), crowd(0)
    frames = [
        bare(ground_tracks(time, people(time) + random.normal(0, 0.2, (12, 2))))
        for time in np.arange(20) / 10
    ]
    scaled, full = (
        ids_over_time(agent_stage(), [replace(frame, scores=np.full(12, each)) for frame in frames])
        for each in (score, 1.0)
    )
    assert scaled == full


@pytest.mark.parametrize(("odometry", "kept"), [(True, True), (False, False)])
def test_a_sudden_turn_of_the_camera_is_allowed_for(odometry, kept):
    stage, frames = new_stage({"camera.position": [0, 0, 1.5]}, model=None), []
    for step, yaw in enumerate([0, 0, 0, 0.1, 0.2]):
        turn = quaternion(0, 0, yaw)
        boxes = [person_box((10, y), pose_matrix((0, 0, 0), turn) @ mounting()) for y in (0, 1, 2)]
        poses = [Odometry(stamp(step / 10), "odom", "base_link", (0, 0, 0), turn)] * odometry
        frames.append([CAMERA, *poses, bare(tracks_of(step / 10, boxes))])
    ids = ids_over_time(stage, frames)
    assert (ids[-1] == ids[0]) == kept


def test_parked_cars_keep_their_ids_when_we_pass_at_speed():
    frames = [
        [
            Odometry(stamp(time), "odom", "base_link", (30 * time, 0, 0), (0, 0, 0, 1)),
            bare(
                ground_tracks(time, [[x - 30 * time, 3] for x in (0, 5, 10)], frame="base_link", label="car")
            ),
        ]
        for time in np.arange(6) / 10
    ]
    ids = ids_over_time(agent_stage(), frames)
    assert ids == [ids[0]] * 6


@pytest.mark.parametrize(("name", "numbering"), [("0", "coco_from_0"), ("15", "voc"), ("person", "voc")])
def test_an_id_that_repeats_the_class_is_recognised_at_once(name, numbering):
    stage, ids = new_stage(model=None), []
    for time in np.arange(8) / 10:
        count = 2 if time < 0.55 else 1
        message = box_tracks_message(
            tracks_of(time, walkers(time)[:count], [name] * count, [name] * count), VISION_BOXES
        )
        ids.append(feed(stage, [read("boxes", message, {"labels.numbering": numbering})]).ids)
    assert len(set(ids[0])) == 2 and ids == [ids[0]] * 6 + [ids[0][:1]] * 2
    assert not stage.health.counts and "class" in stage.health.notes["ids"]


def test_a_tracker_that_counts_from_the_class_number_keeps_its_ids():
    messages = [
        box_tracks_message(tracks_of(step / 10, walkers(0)[: len(ids)], ids, ["0"] * len(ids)), VISION_BOXES)
        for step, ids in enumerate([["0"], ["0", "1"], ["0"]])
    ]
    assert ids_over_time(new_stage(model=None), [read("boxes", each) for each in messages]) == [
        ["0"],
        ["0", "1"],
        ["0"],
    ]


def test_a_3d_box_gets_the_id_of_its_2d_box():
    message = box_tracks_message(bare(tracks_of(0, walkers(0, 3))), YOLO_BOXES)
    for row in (1, 2):
        box = {"center": {"position": point(4 + row, 0, 0.85)}, "size": point(0.5, 0.5, 1.7)}
        message.fields["detections"][row]["bbox3d"] = box | {"frame_id": "base_link"}
    stage = new_stage(model=None)
    ids = feed(stage, [read("boxes", message)]).ids
    assert stage.lift().ids == ids[1:] and stage.lift().positions[:, 0].tolist() == [5, 6]


def test_a_fixed_camera_s_heatmaps_have_the_box_stage_s_ids():
    settings = load_settings(overrides={"heatmap.homography": [0.01, 0, 0, 0, 0.09, 0, 0, 0, 1]})
    frames = [bare(tracks_of(time, walkers(time))) for time in (0, 0.1, 0.2)]
    assert ids_over_time(heatmap_stage(None, settings, Health()), frames) == ids_over_time(
        new_stage(), frames
    )


def test_from_python_ids_may_be_none():
    predictor = Predictor()
    for time in np.arange(15) / 10:
        paths = predictor.predict(time, None, ["person"], [[time, 0]])
    assert paths.points[0, 0, 4] == pytest.approx([2.4, 0], abs=0.2)


@pytest.mark.parametrize("objects", [False, True])
def test_on_kitti_the_error_is_at_most_15_percent_higher(data, objects):
    drive = kitti.read_drive(data / "kitti", "0013")
    without = prediction_errors(drive, detected(drive, objects=objects, dropped=0.1)[:170], bare=True)
    given = prediction_errors(drive, detected(drive, objects=objects, dropped=0)[:170], bare=False)
    assert len(without) > 50 and sum(without.values()) < 1.15 * sum(given[case] for case in without)


def test_on_real_detections_few_ids_switch(data):
    count, switches, transfers, unnamed = id_errors(
        real_detections(data / "clips" / "pets09")[-200:], our_ids
    )
    assert count > 900 and switches < 0.08 * count and transfers < 0.02 * count and not unnamed
