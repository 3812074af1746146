"""A drive as a bag."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from traj_predictor.core._road_features import Signals
from traj_predictor.core.arrays import Pixels
from traj_predictor.core.camera import Camera
from traj_predictor.core.plans import Plan
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.datasets.scenes.drive import CAMERA_FRAME, Drive
from traj_predictor.io._plan_messages import path_message
from traj_predictor.io._signal_messages import signals_message
from traj_predictor.io.bags.writer import bag_writer
from traj_predictor.io.box_messages import TRACKED_BOXES, box_tracks_message
from traj_predictor.io.images import image_message
from traj_predictor.io.object_messages import ground_tracks_message
from traj_predictor.io.sensor_messages import camera_info_message, transform_message


def write_drive(
    drive: Drive,
    path: Path,
    pictures: Iterable[Pixels | None] = (),
    *,
    storage: str = "sqlite3",
    box_type: str = TRACKED_BOXES,
    objects: bool = False,
    plan: Plan | None = None,
) -> None:
    """Write it on the topics that the launch file listens to by default. `objects` adds the 3D labels."""
    remaining = iter(pictures)
    frames = tqdm(drive.frames(), "convert", drive.recording.frame_count, leave=False, disable=None)
    with bag_writer(path, storage) as bag:
        for frame, values in enumerate(frames):
            stamp, messages = drive.stamp(frame), []
            if plan and frame == 0:
                messages.append(("/plan", path_message(plan)))
            if (pixels := next(remaining, None)) is not None:
                messages.append(("/image", image_message(pixels, stamp, CAMERA_FRAME, compressed=True)))
            for value in values:
                if isinstance(value, Transform):
                    messages.append(
                        ("/odom" if isinstance(value, Odometry) else "/tf_static", transform_message(value))
                    )
                elif isinstance(value, Camera):
                    messages.append(("/camera_info", camera_info_message(value, stamp)))
                elif isinstance(value, BoxTracks):
                    messages.append(("/boxes", box_tracks_message(value, box_type)))
            if objects and drive.objects:
                messages.append(
                    ("/objects", ground_tracks_message(replace(drive.objects[frame], stamp=stamp)))
                )
            # Players keep the order of time, and not that of writing.
            for order, (topic, message) in enumerate(messages):
                bag.write(topic, stamp + 1000 * order, message)


def write_objects(
    frames: Iterable[GroundTracks], path: Path, *, storage: str = "sqlite3", signals: Iterable[Signals] = ()
) -> None:
    """Write tracks that are in a fixed frame, and the signals of their time."""
    waiting = deque(signals)
    with bag_writer(path, storage) as bag:
        for tracks in frames:
            newest = None
            while waiting and waiting[0].stamp < tracks.stamp:
                newest = waiting.popleft()
            if newest:
                bag.write("/signals", newest.stamp, signals_message(newest))
            bag.write("/objects", tracks.stamp, ground_tracks_message(tracks))
