"""The installed nodes, each in its own process, over real DDS."""

import importlib.util
import itertools
import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest

from support.boxes import feed, new_stage, tracks_of, walkers
from support.live import Status, advertise, node_command, play, probing, replayed, running
from support.requirements import missing
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions
from traj_predictor.datasets import kitti
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.datasets.synthetic import synthetic_drive
from traj_predictor.io.box_messages import TRACKED_BOXES, VISION_BOXES, YOLO_BOXES, box_tracks_message
from traj_predictor.io.fields import Outgoing, stamp_of
from traj_predictor.io.images import IMAGE, image_message, read_image
from traj_predictor.io.prediction_messages import (
    BOX_PREDICTIONS,
    TRAJECTORIES,
    read_box_predictions,
    read_trajectories,
)
from traj_predictor.io.video import read_frames
from traj_predictor.viz.markers import MARKER_ARRAY
from traj_predictor.viz.street import street_pictures

PIXEL_TOLERANCE, METRE_TOLERANCE = 0.01, 0.005


@pytest.fixture
def visual_bundle():
    """The folder of `iaptp-visual`. Where there is no torch to export it, VISUAL_BUNDLE names one."""
    if folder := os.environ.get("VISUAL_BUNDLE"):
        return os.path.realpath(folder)
    if importlib.util.find_spec("torch") is None:
        missing("set VISUAL_BUNDLE to what `traj-predictor export iaptp-visual` wrote elsewhere")
    return str(importlib.import_module("support.visual").visual_bundle())


def assert_same(live, expected, tolerance):
    assert len(live) == len(expected)
    for ours, theirs in zip(live, expected, strict=True):
        assert (ours.stamp, ours.ids, ours.models) == (theirs.stamp, theirs.ids, theirs.models)
        assert ours.missing_inputs == theirs.missing_inputs
        assert np.abs(ours.points - theirs.points).max(initial=0) < tolerance


def first_frames(drive, count):
    tracks = [
        replace(track, frames=track.frames[track.frames < count], boxes=track.boxes[track.frames < count])
        for track in drive.recording.tracks
    ]
    return replace(drive, recording=replace(drive.recording, frame_count=count, tracks=tracks))


@pytest.mark.parametrize(
    ("box_type", "reliable"), [(VISION_BOXES, True), (YOLO_BOXES, False), (TRACKED_BOXES, False)]
)
def test_the_node_publishes_what_replay_gives_also_when_the_bag_loops(tmp_path, box_type, reliable):
    write_drive(synthetic_drive(1.2), tmp_path / "bag", box_type=box_type)
    with running(node_command("box_predictor")) as node, probing() as probe:
        status, answers = Status(probe), probe.listen("/predictions/boxes", BOX_PREDICTIONS)
        status.wait_for("backend")  # the publishers appear only once the node is up
        probe.wait_for_subscribers(*advertise(probe, tmp_path / "bag", reliable=reliable))
        for _ in range(2):
            play(probe, tmp_path / "bag", [answers])
        assert status.wait_for("time_jump") == "1"
        assert "JAAD: MIT" in node.log
        assert node.stop(signal.SIGTERM if reliable else signal.SIGINT) == 0
        assert "Traceback" not in node.log
    expected = replayed(tmp_path / "bag", BoxPredictions)
    assert_same(list(map(read_box_predictions, answers)), 2 * expected, PIXEL_TOLERANCE)


def test_a_camera_a_tracker_and_odometry_give_trajectories_markers_and_an_overlay(tmp_path):
    drive = synthetic_drive(1)
    write_drive(drive, tmp_path / "bag", street_pictures(drive))
    with (
        running(node_command("box_predictor")),
        running(node_command("agent_predictor")),
        running(node_command("visualizer")),
        probing() as probe,
    ):
        trajectories = probe.listen("/predictions/trajectories", TRAJECTORIES)
        markers, overlays = (
            probe.listen("/predictions/markers", MARKER_ARRAY),
            probe.listen("/predictions/overlay", IMAGE),
        )
        advertise(probe, tmp_path / "bag")
        probe.wait_for(
            lambda: probe.node.count_subscribers("/predictions/trajectories") == 2, "the visualizer"
        )
        probe.wait_for(
            lambda: probe.node.count_subscribers("/predictions/ground_tracks"), "the agent predictor"
        )
        probe.wait_for(lambda: probe.node.count_subscribers("/predictions/boxes"), "the overlay's input")
        probe.wait_for_subscribers("/boxes")
        probe.wait_for_subscribers("/odom", "/tf_static", "/image", count=2)
        play(probe, tmp_path / "bag", [trajectories, overlays])
        probe.wait_for(
            lambda: markers and all(marker.action == marker.DELETE for marker in markers[-1].markers),
            "deletions",
        )
    assert_same(
        list(map(read_trajectories, trajectories)),
        replayed(tmp_path / "bag", GroundPredictions),
        METRE_TOLERANCE,
    )
    assert [marker.ns for marker in markers[0].markers].count("bodies") == 7
    assert read_image(overlays[-1]).decode()[20, 640, 2] > 180  # the sky


def test_3d_tracks_in_the_vehicles_frame(data, tmp_path):
    write_drive(first_frames(kitti.read_drive(data / "kitti", "13"), 40), tmp_path / "bag", objects=True)
    with running(node_command("agent_predictor")), probing() as probe:
        trajectories = probe.listen("/predictions/trajectories", TRAJECTORIES)
        advertise(probe, tmp_path / "bag")
        probe.wait_for_subscribers("/odom", "/objects")
        play(probe, tmp_path / "bag", [trajectories], trigger="/objects")
    assert_same(
        list(map(read_trajectories, trajectories)),
        replayed(tmp_path / "bag", GroundPredictions),
        METRE_TOLERANCE,
    )


def test_the_visual_bundle_on_real_frames(data, visual_bundle, tmp_path):
    drive, bundle = first_frames(kitti.read_drive(data / "kitti", "17"), 12), visual_bundle
    write_drive(drive, tmp_path / "bag", read_frames(drive.clip))
    write_drive(drive, tmp_path / "blind")
    with running(node_command("box_predictor", f"box.model:={bundle}")), probing() as probe:
        answers = probe.listen("/predictions/boxes", BOX_PREDICTIONS)
        probe.wait_for_subscribers(*advertise(probe, tmp_path / "bag"))
        play(probe, tmp_path / "bag", [answers])
    seeing, blind = (
        replayed(tmp_path / name, BoxPredictions, {"box.model": bundle}) for name in ("bag", "blind")
    )
    assert_same(list(map(read_box_predictions, answers)), seeing, PIXEL_TOLERANCE)
    assert (seeing[-1].models[0], seeing[-1].missing_inputs, blind[-1].missing_inputs) == (
        "iaptp-visual",
        (),
        ("image",),
    )
    assert np.abs(seeing[-1].best - blind[-1].best).max() > PIXEL_TOLERANCE


def test_after_a_stall_it_skips_to_the_newest_frame_with_whole_histories():
    frames = [tracks_of(step / 30, walkers((step / 30) ** 2)) for step in range(30)]
    with running(node_command("box_predictor")) as node, probing() as probe:
        status, answers = Status(probe), probe.listen("/predictions/boxes", BOX_PREDICTIONS)
        probe.advertise("/boxes", TRACKED_BOXES)
        probe.wait_for_subscribers("/boxes")
        node.handle.send_signal(signal.SIGSTOP)
        for frame in frames:
            probe.publish("/boxes", box_tracks_message(frame))
        node.handle.send_signal(signal.SIGCONT)
        probe.wait_for(lambda: answers and stamp_of(answers[-1]) == frames[-1].stamp, "the newest frame")
        status.wait_for("boxes_received", "30")
        assert int(status.wait_for("skipped_frames")) == 30 - len(answers)
    assert (
        np.abs(read_box_predictions(answers[-1]).best - feed(new_stage({"adapt": True}), frames).best).max()
        < 0.05
    )


def test_a_node_that_publishes_nothing_says_why_and_survives_bad_messages():
    with running(node_command("box_predictor", "image_reliability:=reliable")) as node, probing() as probe:
        status, answers = Status(probe), probe.listen("/predictions/boxes", BOX_PREDICTIONS)
        probe.advertise("/yolo/tracking", YOLO_BOXES)
        probe.advertise("/image", IMAGE, reliable=False)
        probe.advertise("/odom", "std_msgs/msg/String")
        status.wait_for("message", "nothing publishes on /boxes: launch with boxes:=/yolo/tracking")
        status.wait_for("message", "/image is best effort")
        status.wait_for("message", "/odom carries std_msgs/msg/String")
        assert "nothing publishes on /boxes" in node.log

        probe.advertise("/boxes", TRACKED_BOXES)
        probe.wait_for_subscribers("/boxes")
        probe.publish("/boxes", Outgoing(TRACKED_BOXES, {"ids": ["1"], "labels": ["person"]}))
        probe.publish("/boxes", box_tracks_message(tracks_of(0, [walkers(0)[0], [np.nan] * 4])))
        assert status.wait_for("bad_boxes") == status.wait_for("box_not_finite") == "1"
        probe.wait_for(lambda: answers, "the answer, which follows the faults' report")
        assert [answer.ids for answer in answers] == [["0"]]


def test_images_are_left_alone_once_their_size_is_known():
    with running(node_command("box_predictor")), probing() as probe:
        answers, images = (
            probe.listen("/predictions/boxes", BOX_PREDICTIONS),
            probe.advertise("/image", IMAGE),
        )
        probe.advertise("/boxes", VISION_BOXES)
        probe.wait_for_subscribers("/boxes", "/image")
        probe.publish("/image", image_message(np.zeros((900, 1600, 3), np.uint8), 0, "camera"))
        probe.wait_for(lambda: not images.get_subscription_count(), "the node to unsubscribe")
        probe.publish("/boxes", box_tracks_message(tracks_of(0, walkers(0)), VISION_BOXES))
        probe.wait_for(lambda: answers, "a prediction")
    assert read_box_predictions(answers[0]).picture == (1600, 900)


@pytest.mark.parametrize(
    ("parameter", "words"),
    [
        ("box.modle:=x", "did you mean box.model"),
        ("box.model:=absent", "is not a bundle"),
        ("camera.width:=0", "1 to 65535"),
    ],
)
def test_a_bad_parameter_stops_the_node_with_one_message(parameter, words):
    with running(node_command("box_predictor", parameter)) as node:
        assert node.handle.wait(60) == 2
        assert words in node.log
        assert "Traceback" not in node.log


@pytest.mark.skipif(
    not importlib.util.find_spec("message_filters"), reason="message_filters is not installed"
)
def test_approximate_sync_pairs_offset_images_through_loops_and_goes_on_without_them(visual_bundle):
    command = node_command("box_predictor", "sync:=approximate", f"box.model:={visual_bundle}")
    with running(command), probing() as probe:
        answers = probe.listen("/predictions/boxes", BOX_PREDICTIONS)
        probe.advertise("/boxes", TRACKED_BOXES)
        probe.advertise("/image", IMAGE)
        probe.wait_for_subscribers("/boxes", "/image")
        for count, (filmed, step) in enumerate(itertools.product([True, True, False], range(18)), 1):
            tracks = tracks_of(step / 10, walkers(step / 10, 1), picture=(1920, 1080))
            if filmed:
                probe.publish(
                    "/image",
                    image_message(np.zeros((54, 96, 3), np.uint8), tracks.stamp + 2 * 10**7, "camera"),
                )
                probe.wait_until(time.monotonic() + 0.02)
            probe.publish("/boxes", box_tracks_message(tracks))
            probe.wait_for(lambda count=count: len(answers) == count, "a prediction")
    assert ["image" in answer.missing_inputs for answer in answers] == [False] * 36 + [True] * 18
