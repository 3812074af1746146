"""TF trees and odometry as real robots publish them, through both stages."""

from dataclasses import replace

import numpy as np
import pytest

from support.boxes import CAMERA, feed, mounting, new_stage, person_box, stamp, tracks_of
from traj_predictor.core.errors import MessageError
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Odometry, Transform, quaternion
from traj_predictor.io.bags.writer import build
from traj_predictor.io.definitions import typestore
from traj_predictor.io.sensor_messages import TF, transform_message
from traj_predictor.pipeline.inputs import read_values
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import agent_stage

LEVEL, AHEAD, LEFT = quaternion(0, 0, 0), quaternion(-np.pi / 2, 0, -np.pi / 2), quaternion(-np.pi / 2, 0, 0)
MOUNTING = Transform(0, "base_link", "camera", (0, 0, 1.5), AHEAD, static=True)
BOX = person_box((10, 0), mounting())
TIMES = np.arange(15) / 10


def vehicle(seconds, x=0.0, kind=Odometry):
    return kind(stamp(seconds), "odom", "base_link", (x, 0, 0), LEVEL)


def chained(values):
    """The box stage, and the last answers of it and of the agent stage."""
    boxes, agents = new_stage(model=None), agent_stage(None, Settings(), Health())
    for value in [CAMERA, *values]:
        agents.ingest(boxes.lift() if boxes.ingest(value) else value)
    return boxes, boxes.predict(), agents.predict()


def standing_person(*streams):
    """Each stream gives a frame's transform, or None."""
    return [
        value
        for seconds in TIMES
        for value in (*(stream(seconds) for stream in streams), tracks_of(seconds, [BOX]))
        if value is not None
    ]


@pytest.mark.parametrize("kind", [Odometry, Transform])
def test_a_jump_of_the_vehicles_pose_sets_nobody_moving(kind):
    stage, boxes, paths = chained([MOUNTING, *standing_person(lambda at: vehicle(at, 2.4 * (at > 1), kind))])
    assert stage.health.counts == {"odometry_jump": 1}
    assert np.abs(boxes.best - BOX).max() < 0.1
    assert np.abs(paths.points - paths.positions[0, :2]).max() < 0.01


def test_the_ground_is_under_base_link_also_if_odometry_is_of_an_imu():
    imu = Transform(0, "base_link", "imu", (0, 0, 0.9), LEVEL, static=True)
    poses = standing_person(lambda at: Odometry(stamp(at), "odom", "imu", (0, 0, 0.9), LEVEL))
    assert chained([MOUNTING, imu, *poses])[2].positions[0] == pytest.approx((10.3, 0, 0), abs=0.02)


def test_an_unrelated_link_with_two_clocks_resets_nothing():
    def wheel(offset):
        return lambda at: Transform(stamp(at + offset), "base_link", "wheel", (1, 0, 0), LEVEL)

    assert not chained([MOUNTING, *standing_person(vehicle, wheel(0), wheel(-2))])[0].health.counts


def test_a_mounting_that_is_sent_seldom_holds():
    def seldom(at):
        return Transform(stamp(at), "base_link", "camera", (0, 0, 1.5), LEFT) if at % 1 == 0 else None

    assert chained(standing_person(vehicle, seldom))[2].positions[0] == pytest.approx((0, 10.3, 0), abs=0.02)


def test_tf_takes_over_when_odometry_stops():
    streams = (lambda at: vehicle(at) if at < 0.5 else None), (lambda at: vehicle(at, kind=Transform))
    _, boxes, paths = chained([MOUNTING, *standing_person(*streams)])
    assert (boxes.missing_inputs, paths.stamp) == ((), stamp(TIMES[-1]))


def test_a_loop_that_tf_announces_first_equals_the_first_pass():
    values = standing_person(lambda at: vehicle(at, at**2, Transform))
    assert np.array_equal(
        chained([MOUNTING, *values, *values[:10]])[1].best, chained([MOUNTING, *values[:10]])[1].best
    )


def test_boxes_stamped_with_the_vehicles_frame_use_the_set_mounting():
    stage = new_stage({"camera.position": (0, 0, 1.5), "camera.rotation": (0, 0, np.pi / 2)})
    feed(stage, [CAMERA, replace(tracks_of(0, [BOX]), frame="base_link")])
    assert stage.lift().positions[0] == pytest.approx((0, 10.3, 0), abs=0.02)


def test_a_3d_box_in_an_optical_frame_stands_on_the_ground():
    lifted = chained([MOUNTING, tracks_of(0, [BOX])])[0].lift()
    centre = np.array([[0, 1.5 - 0.86, 5]])
    optical = replace(
        lifted, frame="camera", positions=centre - lifted.extents * (0, 0, 0.5), from_centres=True
    )
    assert optical.moved(mounting(), "base_link").positions[0] == pytest.approx((5, 0, 0))


def test_measured_tracks_end_with_an_empty_frame_which_keeps_the_histories():
    person = replace(chained([MOUNTING, tracks_of(0, [BOX])])[0].lift(), frame="map")
    boxes, agents = new_stage(model=None), agent_stage(None, Settings(), Health())
    feed(boxes, [tracks_of(0, [BOX], measured=person), tracks_of(0.1, [])])
    assert (boxes.lift().stamp, len(boxes.lift())) == (stamp(0.1), 0)
    assert feed(agents, [person, vehicle(0.1), replace(boxes.lift(), frame="base_link")]).frame == "map"
    assert not agents.health.counts


def test_one_bad_transform_does_not_take_the_others_with_it():
    broken = replace(MOUNTING, child="gps", rotation=(0, 0, 0, 0))
    both = [transform_message(each).fields["transforms"][0] for each in (broken, MOUNTING)]
    values = read_values("tf_static", TF, build(typestore(TF), TF, {"transforms": both}), Settings())
    assert next(values).child == "camera"
    with pytest.raises(MessageError, match="gps"):
        next(values)


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([tracks_of(0, [BOX]), tracks_of(1.2, [BOX])], "raise box.max_gap"),
        ([tracks_of(0, [BOX], labels=["human"])], "unknown classes (human)"),
        ([tracks_of(0, [BOX * 3])], "outside the 1920 x 1080 image"),
    ],
)
def test_what_spoils_predictions_is_said(frames, words):
    assert words in " ".join(chained(frames)[0].health.summary())
