"""Where a node finds TF."""

import shutil
import time

import numpy as np
import pytest

from support.boxes import CAMERA, person_box, stamp, tracks_of
from support.live import Status, node_command, probing, running
from traj_predictor.core.poses import Transform, pose_matrix, quaternion
from traj_predictor.io.box_messages import TRACKED_BOXES, box_tracks_message
from traj_predictor.io.object_messages import GROUND_TRACKS, read_ground_tracks
from traj_predictor.io.sensor_messages import CAMERA_INFO, TF, camera_info_message, transform_message
from traj_predictor.nodes.messages import message_class, to_message

AHEAD, BEHIND = (quaternion(-np.pi / 2, 0, yaw) for yaw in (-np.pi / 2, np.pi / 2))
BOX = person_box(np.array([-5.5, 2]), pose_matrix((0, 0, 1.5), BEHIND))
LAUNCH = ["ros2", "launch", "traj_predictor", "onboard.launch.py", "stages:=box", "box_model:=kalman"]


def latch(probe, topic, rotation):
    from rclpy.qos import DurabilityPolicy, QoSProfile

    kept = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    link = transform_message(Transform(0, "base_link", "camera", (0, 0, 1.5), rotation))
    probe.node.create_publisher(message_class(TF), topic, kept).publish(to_message(link))


def watch(probe, namespace):
    """A function that shows the person behind the robot again, and says whether they were placed there."""
    lifted, frames = probe.listen(f"{namespace}/predictions/ground_tracks", GROUND_TRACKS), iter(range(9999))
    probe.advertise(f"{namespace}/boxes", TRACKED_BOXES)
    probe.advertise(f"{namespace}/camera_info", CAMERA_INFO)

    def placed():
        probe.publish(f"{namespace}/camera_info", camera_info_message(CAMERA, stamp(0)))
        probe.publish(
            f"{namespace}/boxes", box_tracks_message(tracks_of(next(frames) / 30, [BOX]), TRACKED_BOXES)
        )
        probe.executor.spin_once(timeout_sec=0.05)
        return lifted and np.allclose(read_ground_tracks(lifted[-1]).positions[0, :2], (-5.8, 2.1), atol=0.5)

    return placed


def test_a_node_warns_until_it_finds_its_robots_tf_beside_a_volatile_publisher():
    command = [*node_command("box_predictor", "box.model:=kalman"), "-r", "__ns:=/robot1/rear"]
    with running(command), probing() as probe:
        status, placed = Status(probe, "robot1/rear/box_predictor"), watch(probe, "/robot1/rear")
        probe.wait_for(
            lambda: placed() or "guessed_mounting" in status.latest.get("active_faults", ""), "a warning"
        )
        assert not placed()
        probe.advertise("/robot1/tf_static", TF, reliable=False)
        latch(probe, "/robot1/tf_static", BEHIND)
        probe.wait_for(placed, "the robot's own mounting")
        probe.wait_until(time.monotonic() + 1.5)
        before = status.latest["tf_static_received"]
        latch(probe, "/tf_static", AHEAD)
        probe.wait_for(lambda: status.latest["tf_static_received"] != before, "another robot's mounting")
        for _ in range(10):
            assert placed()


@pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 launch is not installed")
def test_one_launch_argument_names_tf_and_a_late_node_gets_what_was_latched():
    with probing() as probe:
        probe.advertise("/robot1/tf_static", TF)
        latch(probe, "/robot1/tf_static", BEHIND)
        latch(probe, "/tf_static", AHEAD)
        with running([*LAUNCH, "tf:=/robot1/tf"]):
            probe.wait_for(watch(probe, ""), "the robot's own mounting")
