"""Bare detections, depth, several sources and own classes, through the installed nodes."""

import signal

import numpy as np
import pytest

from support.depth import write_child
from support.ground import ground_tracks
from support.live import Status, advertise, node_command, play, probing, running
from support.sources import SENSORS, arrivals
from traj_predictor.io.heatmap_messages import HEATMAPS
from traj_predictor.io.object_messages import GROUND_TRACKS, ground_tracks_message, read_ground_tracks
from traj_predictor.io.prediction_messages import TRAJECTORIES


def test_a_node_that_starts_late_takes_the_same_ids_and_a_second_publisher_is_named():
    dog = "labels.classes.dog.size:=[0.9,0.3,0.6]", "labels.classes.dog.model:=social-stage"
    steps = iter(np.arange(500) / 10)

    def send(*answers):
        counts, time = [len(each) for each in answers], next(steps)
        tracks = ground_tracks(time, [[time, 0], [3, time]], ids=["", ""], label=["dog", "pedestrian"])
        probe.publish("/objects", ground_tracks_message(tracks))
        probe.wait_for(lambda: all(len(each) > n for each, n in zip(answers, counts, strict=True)), "answers")

    with running(node_command("agent_predictor", *dog)), probing() as probe:
        status, paths = (
            Status(probe, "agent_predictor"),
            probe.listen("/predictions/trajectories", TRAJECTORIES),
        )
        probe.advertise("/objects", GROUND_TRACKS)
        probe.wait_for_subscribers("/objects")
        send(paths)
        with running(node_command("heatmap_predictor", *dog)):
            maps = probe.listen("/predictions/heatmaps", HEATMAPS)
            probe.wait_for_subscribers("/objects", count=2)
            send(paths, maps)
            assert maps[-1].ids != paths[-1].ids
            probe.wait_for(lambda: send(paths, maps) or maps[-1].ids == paths[-1].ids, "the same ids")
        for _ in range(8):
            send(paths)
        assert (paths[-1].labels[0], paths[-1].models[0]) == ("dog", "social-stage")
        status.wait_for("note_blank_id", "/yolo/tracking")
        probe.advertise("/objects", GROUND_TRACKS)
        status.wait_for("note_publishers", "/objects has several publishers")


def test_three_sources_are_one_scene_also_after_a_stall():
    command = node_command("agent_predictor", f"object_topics:=[{','.join(SENSORS)}]", "agent.model:=kalman")
    with running(command) as node, probing() as probe:
        paths = probe.listen("/predictions/trajectories", TRAJECTORIES)
        for topic in SENSORS:
            probe.advertise(topic, GROUND_TRACKS)
        probe.wait_for_subscribers(*SENSORS)
        messages = [(each.source, ground_tracks_message(each)) for _, each in arrivals(0.5)]
        probe.publish(*messages[0])
        probe.wait_for(lambda: paths, "an answer")
        node.handle.send_signal(signal.SIGSTOP)
        for each in messages[1:]:
            probe.publish(*each)
        node.handle.send_signal(signal.SIGCONT)
        probe.wait_for(
            lambda: paths[-1].header.stamp.nanosec > 4e8 and len(paths[-1].ids) == 5, "five agents"
        )
    assert len(set(paths[-1].ids)) == 5


def test_depth_places_a_child(tmp_path):
    bag = write_child(tmp_path / "bag", {"/depth": "16UC1; compressedDepth png"}, colour=False)
    with running(node_command("box_predictor")), probing() as probe:
        lifted = probe.listen("/predictions/ground_tracks", GROUND_TRACKS)
        probe.wait_for_subscribers(*advertise(probe, bag))
        play(probe, bag, [lifted])
    assert read_ground_tracks(lifted[-1]).positions[0, :2] == pytest.approx([3, 0.5], rel=0.03)
