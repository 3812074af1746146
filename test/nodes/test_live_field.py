"""The field's faults that take DDS, a clock or a signal."""

import signal
import sys
import time

import numpy as np
import psutil
import pytest

from support.bags import SCENE, records, write_bag
from support.boxes import tracks_of, walkers
from support.live import Status, advertise, node_command, play, probing, replayed, running
from traj_predictor.core.camera import Image
from traj_predictor.core.health import Health
from traj_predictor.core.predictions import BoxPredictions
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.io.box_messages import VISION_BOXES, YOLO_BOXES, box_tracks_message
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.prediction_messages import BOX_PREDICTIONS, read_box_predictions
from traj_predictor.nodes.approximate_sync import ApproximateSync

_LAST_WORDS = """
import os, sys, time
from traj_predictor.io.fields import Outgoing
from traj_predictor.nodes.base import BaseNode, run_node

class Talker(BaseNode):
    def __init__(self):
        super().__init__("talker")
        self.words = self.add_output("words", "std_msgs/msg/String", latched=True)
        self.words.publish(Outgoing("std_msgs/msg/String", {"data": self.words.topic}))
        if "slow" in sys.argv:
            print("loading", flush=True)
            time.sleep(60)

    def close(self):
        os.kill(os.getpid(), 2)
        self.words.publish(Outgoing("std_msgs/msg/String", {"data": "last"}))

sys.exit(run_node(Talker))
"""


def test_a_namespaced_node_on_sim_time_follows_a_tracker_through_its_restarts(tmp_path):
    write_bag(tmp_path / "bag", records(map(SCENE.frame, range(8))))
    command = [*node_command("box_predictor", "use_sim_time:=true"), "-r", "__ns:=/front"]
    with running(command) as node, probing() as probe:
        status = Status(probe, "front/box_predictor")
        answers = probe.listen("/front/predictions/boxes", BOX_PREDICTIONS)
        advertise(probe, tmp_path / "bag", "/front")
        probe.wait_for_subscribers("/front/boxes", "/front/odom", "/front/camera_info", "/tf_static")
        play(probe, tmp_path / "bag", [answers], "/front")  # years old, and nothing publishes /clock
        for number, (kind, reliable) in enumerate([(VISION_BOXES, False), (YOLO_BOXES, True)], 8):
            probe.withdraw("/front/boxes")
            probe.advertise("/front/boxes", kind, reliable=reliable)
            probe.wait_for_subscribers("/front/boxes")
            probe.publish("/front/boxes", box_tracks_message(SCENE.frame(number).boxes[0], kind))
            probe.wait_for(lambda number=number: len(answers) > number, f"an answer to {kind}")
        probe.publish("/front/odom", Outgoing("nav_msgs/msg/Odometry", {}))
        status.wait_for("active_faults", "bad_odom")
        assert "internal_error" not in status.latest
        assert node.stop() == 0
    live = [read_box_predictions(each) for each in answers]
    expected = replayed(tmp_path / "bag", BoxPredictions)
    assert np.allclose([each.best for each in live[:8]], [each.best for each in expected], atol=0.01)
    assert live[-1].models == expected[-1].models  # the histories went on


def test_what_a_node_publishes_as_it_closes_is_delivered_despite_a_second_signal():
    with running([sys.executable, "-c", _LAST_WORDS]) as node, probing() as probe:
        probe.wait_for(lambda: probe.node.count_publishers("/words"), "the node")
        words = probe.listen("/words", "std_msgs/msg/String", latched=True)
        probe.wait_for(lambda: words, "the latched message")
        assert (node.stop(signal.SIGTERM), node.log) == (0, "")
        probe.wait_for(lambda: len(words) == 2, "the last message", 10)
    assert [each.data for each in words] == ["/words", "last"]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_node_stops_quietly_while_it_loads():
    with running([sys.executable, "-c", _LAST_WORDS, "slow"]) as node:
        wait_until(lambda: node.log)
        assert (node.stop(signal.SIGINT), node.log) == (0, "loading\n")


def test_a_node_stops_quietly_while_it_imports():
    with running(node_command("visualizer")) as node:
        process = psutil.Process(node.handle.pid)
        wait_until(lambda: any("numpy" in each.path for each in process.memory_maps()))
        assert (node.stop(signal.SIGINT), node.log) == (0, "")


def test_a_parameter_file_that_ros_cannot_read_is_refused(tmp_path):
    (tmp_path / "bad.yaml").write_text("box: [")
    command = [sys.executable, "-c", _LAST_WORDS, "--ros-args", "--params-file", str(tmp_path / "bad.yaml")]
    with running(command) as node:
        assert node.handle.wait(60) == 2
        assert "bad.yaml" in node.log
        assert "Traceback" not in node.log


def synchronised(image_offset):
    """How many frames of boxes had been passed on after each, and the faults."""
    pytest.importorskip("message_filters")
    passed, counts, health = [], [], Health()
    sync = ApproximateSync(0.02, passed.append, health)
    for step in range(30):
        tracks = tracks_of(step / 10, walkers(0))
        sync.add(tracks)
        if (offset := image_offset(step)) is not None:
            sync.add(Image(tracks.stamp + round(offset * 1e9), "camera", (9, 9), None))
        counts.append(sum(isinstance(each, BoxTracks) for each in passed))
    return counts, health


def test_with_half_the_images_lost_synchronised_boxes_keep_their_rate():
    counts, health = synchronised(lambda step: None if step % 2 else 0.01)
    assert counts[2:] == list(range(3, 31))
    assert health.counts == {"unpaired_boxes": 14}


def test_images_that_are_seconds_off_hold_no_boxes_back_and_the_offset_is_named():
    counts, health = synchronised(lambda _: -5)
    assert counts == list(range(1, 31))
    assert "-5.00 s off" in health.advice["unpaired_boxes"]
