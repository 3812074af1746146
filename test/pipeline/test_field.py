"""What real systems produce, replayed from generated bags."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.soak_faults import FAULTS
from benchmarks.soak_results import is_finite
from support.bags import SCENE, records, write_bag
from support.boxes import feed, new_stage, tracks_of, walkers
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.box_messages import TRACKED_BOXES, VISION_BOXES
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import load_settings

FRAMES = [SCENE.frame(number) for number in range(100, 122)]
SPOILT = range(6, 10)
FAULT_NAMED = {fault.box: fault for fault in FAULTS}


def replayed(path, found, topics=None):
    """The box stage's predictions, the agent stage's, and the faults."""
    with BagReader(write_bag(path, found)) as bag:
        replay = Replay(bag, load_settings(), ["box", "agent"], topics)
        events = [event for _, event in replay.events()]
    kinds = (BoxPredictions, GroundPredictions)
    return *([event for event in events if type(event) is kind] for kind in kinds), replay.health


def spoilt(fault):
    return [
        fault.applied(frame, number - SPOILT[0]) if number in SPOILT else frame
        for number, frame in enumerate(FRAMES)
    ]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    boxes, paths, health = replayed(tmp_path_factory.mktemp("clean") / "bag", records(FRAMES))
    assert not health.counts
    return boxes, paths


@pytest.mark.parametrize("fault", [each for each in FAULTS if not each.live_only], ids=lambda each: each.box)
def test_a_fault_is_named_flings_nobody_and_passes(tmp_path, clean, fault):
    boxes, paths, health = replayed(tmp_path / "bag", records(spoilt(fault)))
    assert {fault.box, fault.ground} - {""} <= set(health.counts)
    assert is_finite(boxes + paths)
    for each in paths:
        people = np.array(each.labels) == "pedestrian"
        walked = each.points[people, 0, -1] - each.positions[people, :2]
        assert np.hypot(*walked.T).max(initial=0) < 12
    assert (boxes[-1].ids, boxes[-1].models) == (clean[0][-1].ids, clean[0][-1].models)
    assert np.abs(boxes[-1].best - clean[0][-1].best)[:, :15].max() < 3
    assert np.abs(paths[-1].points - clean[1][-1].points)[:, 0, :5].max() < 0.3


@pytest.mark.parametrize("name", ["late_tracks", "repeated_id"])
def test_what_comes_twice_or_late_changes_nothing(tmp_path, clean, name):
    boxes, paths, _ = replayed(tmp_path / "bag", records(spoilt(FAULT_NAMED[name])))
    assert np.allclose([each.best for each in boxes], [each.best for each in clean[0]], atol=0.05)
    assert np.allclose(paths[-1].points, clean[1][-1].points, atol=1e-3)


def test_one_wild_stamp_costs_one_frame_and_no_history(tmp_path, clean):
    boxes, paths, health = replayed(tmp_path / "bag", records(spoilt(FAULT_NAMED["future_stamp"])))
    assert set(health.counts) == {"future_stamp"}
    assert len(boxes) == len(paths) == len(FRAMES) - 1
    assert paths[SPOILT[0]].models == clean[1][SPOILT[0] + 1].models


def test_a_clock_that_steps_ahead_for_good_is_believed_at_its_second_stamp(tmp_path):
    frames = FRAMES[:3] + [FAULT_NAMED["future_stamp"].spoil(frame) for frame in FRAMES[3:6]]
    boxes, *_ = replayed(tmp_path / "bag", records(frames))
    assert [each.stamp for each in boxes] == [frame.stamp for frame in frames[:3] + frames[4:]]


def test_a_tracker_that_comes_back_with_another_type_keeps_its_histories(tmp_path, clean):
    write_bag(tmp_path / "bag_0.db3", records(FRAMES[:9], TRACKED_BOXES))
    write_bag(tmp_path / "bag_1.db3", records(FRAMES[9:], VISION_BOXES, first=9))
    with BagReader(tmp_path) as bag:
        *_, (_, last) = (each for each in Replay(bag, load_settings(), ["box"]).events() if is_boxes(each[1]))
    assert np.allclose(last.best, clean[0][-1].best, atol=0.05)


def is_boxes(event):
    return isinstance(event, BoxPredictions)


def test_namespaced_topics_are_found_and_a_second_camera_is_asked_about(cli, tmp_path, clean):
    def named(prefix, found):
        return [(prefix + topic, time, message) for topic, time, message in found]

    front = named("/robot/front", records(FRAMES))
    assert np.array_equal(replayed(tmp_path / "one", front)[0][-1].best, clean[0][-1].best)
    halved = records(map(FAULT_NAMED["picture_change"].spoil, FRAMES))
    rear = [each for each in named("/robot/rear", halved) if each[0].endswith(("boxes", "camera_info"))]
    topics = {name: f"/robot/front/{name}" for name in ("boxes", "camera_info")}
    assert np.array_equal(replayed(tmp_path / "two", front + rear, topics)[0][-1].best, clean[0][-1].best)
    refusal = cli("replay", tmp_path / "two").refusal
    assert "boxes (/robot/front/boxes, /robot/rear/boxes)" in refusal
    assert "camera_info (/robot/front/camera_info, /robot/rear/camera_info)" in refusal


def test_two_cameras_on_one_topic_share_no_history():
    stage = new_stage()
    frames = [tracks_of(step / 10, walkers(step / 10)) for step in range(6)]
    other = replace(frames[-1], frame="rear")
    assert np.array_equal(feed(stage, [*frames[:-1], other]).best, feed(new_stage(), [other]).best)
    assert "from 'camera' to 'rear'" in stage.health.advice["camera_change"]


def test_boxes_from_0_to_1_are_called_out():
    stage = new_stage()
    feed(stage, [tracks_of(0, walkers(0) / 1920)])
    assert "publish them in pixels" in stage.health.advice["picture_size"]
