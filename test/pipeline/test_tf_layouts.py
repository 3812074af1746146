"""TF and odometry as drivers and multi-robot stacks lay them out, through replay, scoring and training."""

from dataclasses import replace

import numpy as np
import pytest

from support.bags import write_bag
from support.boxes import CAMERA, mounting, person_box, stamp, tracks_of
from support.ground import ground_tracks
from traj_predictor.core.errors import InputError
from traj_predictor.core.poses import Odometry, Transform, pose_matrix, quaternion
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.evaluation.bag_tracks import read_scene
from traj_predictor.evaluation.scoring.scorer import Scorer
from traj_predictor.evaluation.scoring.summary import overview
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.box_messages import TRACKED_BOXES, box_tracks_message
from traj_predictor.io.object_messages import ground_tracks_message
from traj_predictor.io.sensor_messages import camera_info_message, transform_message
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import MODEL_SETTINGS

LEVEL, AHEAD = quaternion(0, 0, 0), quaternion(-np.pi / 2, 0, -np.pi / 2)
BEHIND = quaternion(-np.pi / 2, 0, np.pi / 2)
FILTERS = dict.fromkeys(MODEL_SETTINGS.values(), "kalman")


def static(parent, child, place, rotation=LEVEL, topic="/tf_static"):
    return topic, transform_message(Transform(stamp(0), parent, child, place, rotation))


def drive(links, child="base_link", rotation=LEVEL, height=0.0, camera=None, prefix="", pose=None):
    """At 1 m/s towards a person at (10, 2), who is seen from 1.5 m above the ground."""
    messages = [*links, (f"{prefix}/camera_info", camera_info_message(CAMERA, stamp(0)))]
    for at in np.arange(15) / 10:
        odometry = transform_message(Odometry(stamp(at), "odom", child, (at, 0, height), rotation))
        seen_from = (
            pose_matrix((at, 0, 1.5), camera) if camera else mounting() + np.outer((at, 0, 0, 0), LEVEL)
        )
        boxes = box_tracks_message(tracks_of(at, [person_box(np.array([10.0, 2]), seen_from)]), TRACKED_BOXES)
        messages += [(f"{prefix}/odom", pose(at, odometry) if pose else odometry), (f"{prefix}/boxes", boxes)]
    return messages


def bag_of(folder, messages):
    return write_bag(
        folder / "bag", [(topic, stamp(row / 100), each) for row, (topic, each) in enumerate(messages)]
    )


def replayed(folder, messages, settings=None, topics=None):
    """Where the person is placed last, and the faults."""
    with BagReader(bag_of(folder, messages)) as bag:
        replay = Replay(bag, load_settings(overrides=FILTERS | (settings or {})), topics=topics)
        lifted = [each for _, each in replay.events(progress=False) if isinstance(each, GroundTracks)]
    return lifted[-1].positions[0], dict(replay.health.counts)


def at_the_person(z=0.0):
    return pytest.approx((10.3, 2.05, z), abs=0.3)


@pytest.mark.parametrize("pitch", [0, 0.3])
@pytest.mark.parametrize(("settings", "ground"), [({}, 1.5), ({"camera.position": (0, 0, 1.5)}, 0)])
def test_odometry_of_the_optical_frame_needs_no_tf(tmp_path, pitch, settings, ground):
    optical = quaternion(-np.pi / 2 - pitch, 0, -np.pi / 2)
    place, faults = replayed(tmp_path, drive([], "camera", optical, 1.5, optical), settings)
    assert place == at_the_person(ground) and not faults


@pytest.mark.parametrize(
    ("child", "rotation", "links"),
    [
        ("camera", AHEAD, [static("base_link", "camera", (0, 0, 1.5), AHEAD)]),
        ("camera_link", LEVEL, [static("camera_link", "camera", (0, 0, 0), AHEAD)]),
        ("left_optical", AHEAD, [static("left_optical", "camera", (0, 0, 0))]),
    ],
)
def test_odometry_of_a_sensor_is_followed_through_tf(tmp_path, child, rotation, links):
    place, faults = replayed(tmp_path, drive(links, child, rotation, 1.5), {"camera.position": (0, 0, 1.5)})
    assert place == at_the_person() and not faults


@pytest.mark.parametrize("child", ["base_link", "base_footprint"])
def test_the_ground_is_at_base_footprint(tmp_path, child):
    links = [
        static("base_footprint", "base_link", (0, 0, 0.7)),
        static("base_link", "camera", (0, 0, 0.8), AHEAD),
    ]
    place, faults = replayed(tmp_path, drive(links, child, height=0.7 * (child == "base_link")))
    assert place == at_the_person() and not faults


def _moving_along_z(at, _):
    return transform_message(Odometry(stamp(at), "odom", "base_link", (0, 0, at), LEVEL))


def _twist_only(at, _):
    message = transform_message(Odometry(stamp(at), "odom", "base_link", (0, 0, 0), LEVEL))
    return replace(message, fields=message.fields | {"twist": {"twist": {"linear": {"x": 1.0}}}})


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"pose": _moving_along_z}, "odometry_axes"),
        ({"rotation": quaternion(np.pi, 0, 0)}, "odometry_axes"),
        ({"child": "", "rotation": AHEAD}, "odometry_axes"),
        ({"pose": _twist_only}, "frozen_odometry"),
    ],
)
def test_odometry_that_cannot_be_used_is_named_once_for_all_stages(tmp_path, options, fault):
    messages = drive([static("base_link", "camera", (0, 0, 1.5), AHEAD)], **options)
    assert replayed(tmp_path, messages)[1][fault] == 1


@pytest.mark.parametrize("child", ["base_link", "camera"])
def test_a_guessed_mounting_is_a_fault(tmp_path, child):
    assert replayed(tmp_path, drive([], child))[1] == {"guessed_mounting": 15}


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1)])
def test_a_new_parent_replaces_the_old_one(tmp_path, order):
    links = [
        static("base_link", "camera", (0, 0, 1.5), BEHIND),
        static("base_link", "mast", (0, 0, 1)),
        static("mast", "camera", (0, 0, 0.5), AHEAD),
    ]
    place, faults = replayed(tmp_path, drive([links[index] for index in order]))
    assert place == at_the_person() and faults == {"tf_new_parent": 1}


@pytest.mark.parametrize("was_static", [True, False])
def test_a_frame_that_is_handed_to_a_moving_parent_follows_it(was_static):
    buffer = TransformBuffer(0.2)
    buffer.add(Transform(0, "base_link", "arm", (0, 5, 0), LEVEL, static=True))
    for at in (0, 0.1):
        buffer.add(Transform(stamp(at), "base_link", "camera", (1, 0, 0), LEVEL, was_static))
    for at in (0.2, 0.3, 0.4):
        buffer.add(Transform(stamp(at), "arm", "camera", (2, 0, 0), LEVEL))
    assert buffer.lookup("base_link", "camera", stamp(0.4))[:2, 3].tolist() == [2, 5]


@pytest.mark.parametrize(
    ("prefix", "topics"), [("/robot1", {}), ("/robot1/front", {}), ("", {"tf": "/robot1/tf"})]
)
def test_of_several_robots_tf_that_of_the_tracks_is_used(tmp_path, prefix, topics):
    links = [
        static("base_link", "camera", (0, 0, 1.5), rotation, f"{namespace}/{name}")
        for namespace, rotation in (("/robot1", AHEAD), ("/robot2", BEHIND), ("", BEHIND))
        for name in ("tf_static", "tf")
    ]
    place, faults = replayed(tmp_path, drive(links, prefix=prefix), topics=topics)
    assert place == at_the_person() and not faults


def test_tf_that_may_be_any_robots_is_asked_for(tmp_path):
    links = [
        static("base_link", "camera", (0, 0, 1.5), AHEAD, f"{name}/tf_static") for name in ("", "/robot1")
    ]
    with pytest.raises(InputError, match="several topics fit tf_static"):
        replayed(tmp_path, drive(links))


@pytest.mark.parametrize(("steps_at", "tracks"), [(2.9, 2), (3, 2), (3.2, 2), (99, 1)])
def test_scores_and_training_data_never_cross_a_step_of_the_tracks(tmp_path, steps_at, tracks):
    messages = []
    for at in np.arange(61) / 10:
        localiser = Transform(stamp(at), "map", "odom", (0, float(at >= 3), 0), LEVEL)
        walker = ground_tracks(at, [[1.2 * at, at >= steps_at]])
        messages += [("/tf", transform_message(localiser)), ("/objects", ground_tracks_message(walker))]
    path, settings = bag_of(tmp_path, messages), load_settings(overrides=FILTERS | {"scoring.horizon": 1.0})
    scorer = Scorer(settings)
    with BagReader(path) as bag:
        for time, event in Replay(bag, settings, ["agent"]).events(progress=False):
            # Not the first frames, nor the one in which a lone track steps before TF tells of it.
            if not isinstance(event, GroundPredictions) or stamp(0.5) < event.stamp != stamp(2.9):
                scorer.add(event, time)
    scores = overview(scorer.finish()["agent"])
    assert scores["ade"] < 0.01 and scores["unscored"].get("odometry_jump", 0) in (
        (9, 10) if tracks > 1 else (0,)
    )
    scene = read_scene(path, settings, {}, None)[0]
    assert len(set(scene.ids)) == tracks
    assert all(np.ptp(scene.positions[scene.ids == track, 1]) == 0 for track in scene.ids)
