"""Latency from input to output message over DDS, with 1080p images and 100 Hz odometry."""

import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from rclpy.serialization import serialize_message

from benchmarks.crowd import PICTURE, RATE, SPEED, crowd_drive
from benchmarks.ros_harness import Probe, node_command, probing, running
from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Camera
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.datasets.scenes.drive import BASE_FRAME, CAMERA_FRAME, ODOMETRY_FRAME
from traj_predictor.io.box_messages import VISION_BOXES, box_tracks_message
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.images import IMAGE, image_message
from traj_predictor.io.prediction_messages import BOX_PREDICTIONS
from traj_predictor.io.sensor_messages import (
    CAMERA_INFO,
    ODOMETRY,
    TF,
    camera_info_message,
    transform_message,
)
from traj_predictor.nodes.messages import message_class, to_message

_WARM_UP = 45  # frames
_ODOMETRY_RATE = 100  # Hz
_TRACKER_DELAY = 0.0145  # s from an image to its boxes
_IDLE_TIME = 5.0  # s
_TYPES = {
    "/tf_static": TF,
    "/odom": ODOMETRY,
    "/camera_info": CAMERA_INFO,
    "/image": IMAGE,
    "/boxes": VISION_BOXES,
}


@dataclass(frozen=True)
class LiveResult:
    """One run of one node."""

    latencies: Floats  # s, of each answered frame after the warm-up
    unanswered: int
    megabytes: float  # resident
    idle_share: float | None  # of one core, once the messages have stopped


def live(node: str, agents: int, frames: int, *, speed_up: float = 1, idle: bool = False) -> LiveResult:
    """Run `echo` or `box_predictor`. The probe handles only bytes, so the time is the node's and DDS's."""
    echo = [sys.executable, str(Path(__file__).with_name("echo_node.py")), VISION_BOXES]
    topic, kind = ("/echo", VISION_BOXES) if node == "echo" else ("/predictions/boxes", BOX_PREDICTIONS)
    with running(echo if node == "echo" else node_command(node)) as process, probing() as probe:
        answered: dict[bytes, float] = {}

        def note_answer(data: bytes) -> None:
            answered[_stamp(data)] = time.monotonic()

        probe.node.create_subscription(message_class(kind), topic, note_answer, 100, raw=True)
        for name, message_type in _TYPES.items():
            probe.advertise(name, message_type, reliable=name != "/image")
        probe.wait_for_subscribers(*(["/boxes"] if node == "echo" else _TYPES))
        sent = _play(probe, _schedule(agents, _WARM_UP + frames, images=speed_up == 1), speed_up)[_WARM_UP:]
        probe.wait_until(time.monotonic() + 1)
        watched = psutil.Process(process.handle.pid)
        megabytes, idle_share = watched.memory_info().rss / 1e6, None
        if idle:
            watched.cpu_percent()
            time.sleep(_IDLE_TIME)
            idle_share = watched.cpu_percent() / 100
    latencies = np.array([answered[stamp] - moment for stamp, moment in sent if stamp in answered])
    return LiveResult(latencies, len(sent) - len(latencies), megabytes, idle_share)


def _schedule(agents: int, frames: int, images: bool) -> list[tuple[float, str, bytes]]:
    """Each message with its time in seconds, in order."""
    drive, schedule = crowd_drive(agents, frames), []

    def add(seconds: float, topic: str, message: Outgoing) -> None:
        schedule.append((seconds, topic, serialize_message(to_message(message))))

    image = serialize_message(
        to_message(image_message(np.zeros((*PICTURE[::-1], 3), np.uint8), 0, CAMERA_FRAME))
    )
    for frame, values in enumerate(drive.frames()):
        for value in values:
            if isinstance(value, BoxTracks):
                add(frame / RATE + _TRACKER_DELAY, "/boxes", box_tracks_message(value, VISION_BOXES))
            elif isinstance(value, Camera) and (images or frame == 0):
                add(frame / RATE, "/camera_info", camera_info_message(value, drive.stamp(frame)))
            elif isinstance(value, Transform) and value.static:
                add(0, "/tf_static", transform_message(value))
        if images:
            schedule.append((frame / RATE, "/image", image))
    for seconds in np.arange(0, frames / RATE, 1 / (_ODOMETRY_RATE if images else RATE)).tolist():
        stamp = drive.stamp(0) + round(seconds * 1e9)
        pose = Odometry(stamp, ODOMETRY_FRAME, BASE_FRAME, (SPEED * seconds, 0, 0), (0, 0, 0, 1))
        add(seconds, "/odom", transform_message(pose))
    return sorted(schedule, key=lambda each: each[0])


def _play(
    probe: Probe, schedule: list[tuple[float, str, bytes]], speed_up: float
) -> list[tuple[bytes, float]]:
    """Returns each box message's stamp, and when it was sent."""
    start, sent = time.monotonic(), []
    for seconds, topic, data in schedule:
        probe.wait_until(start + seconds / speed_up)
        if topic == "/boxes":
            sent.append((_stamp(data), time.monotonic()))
        probe.publish(topic, data)
    return sent


def _stamp(data: bytes) -> bytes:
    """The header's stamp follows the four bytes that name the encoding."""
    return bytes(data[4:12])
