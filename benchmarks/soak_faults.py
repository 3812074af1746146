"""Faults of real systems, as changes to a frame, and the name under which each must be reported."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.soak_scene import Frame
from traj_predictor.core.camera import Camera
from traj_predictor.core.limits import MAX_AGENTS

_SECOND = 10**9  # ns


@dataclass(frozen=True)
class Fault:
    """An empty name means that this part has nothing to report."""

    what: str
    spoil: Callable[[Frame], Frame]
    box: str = ""  # the name that the box stage gives it
    ground: str = ""  # the name that the agent and heatmap stages give it
    visualizer: str = ""
    once: bool = False  # only its first frame is faulty
    live_only: bool = False  # only a live node can detect it

    def applied(self, frame: Frame, step: int) -> Frame:
        """The frame at a given step of the fault."""
        return frame if self.once and step else self.spoil(frame)


def _tracks(frame: Frame, change: Callable[[Any], Any]) -> Frame:
    return replace(frame, boxes=list(map(change, frame.boxes)), objects=list(map(change, frame.objects)))


def _first_moved(frame: Frame, corners: Any, position: Any = 0.0) -> Frame:
    (boxes,), (objects,) = frame.boxes, frame.objects
    moved_boxes, positions = boxes.boxes.copy(), objects.positions.copy()
    moved_boxes[0], positions[0] = corners, positions[0] + position
    return replace(
        frame, boxes=[replace(boxes, boxes=moved_boxes)], objects=[replace(objects, positions=positions)]
    )


def _shifted(frame: Frame, nanoseconds: int) -> Frame:
    stamp = frame.stamp + nanoseconds
    frame = _tracks(frame, lambda tracks: replace(tracks, stamp=stamp))
    return replace(frame, stamp=stamp, odometry=[replace(each, stamp=stamp) for each in frame.odometry])


def _late_and_repeated(frame: Frame) -> Frame:
    late = _shifted(frame, -_SECOND // 4)
    return replace(
        frame,
        odometry=2 * frame.odometry + late.odometry,
        boxes=2 * frame.boxes + late.boxes,
        objects=2 * frame.objects + late.objects,
    )


def _half_size(frame: Frame) -> Frame:
    size = frame.camera.size[0] // 2, frame.camera.size[1] // 2
    boxes = [replace(each, boxes=each.boxes / 2) for each in frame.boxes]
    return replace(frame, camera=Camera(frame.camera.frame, size, frame.camera.lens_at(size)), boxes=boxes)


def _relocalised(frame: Frame) -> Frame:
    (odometry,) = frame.odometry
    x, y, z = odometry.translation
    return replace(frame, odometry=[replace(odometry, translation=(x + 30, y, z))])


def _unrotated(frame: Frame) -> Frame:
    return replace(frame, odometry=[replace(each, rotation=(0, 0, 0, 0)) for each in frame.odometry])


def _multiplied(tracks: Any) -> Any:
    many = tracks.take(np.arange(MAX_AGENTS + 200) % len(tracks))
    return replace(many, ids=[*tracks.ids, *(f"ghost-{row}" for row in range(len(many) - len(tracks)))])


FAULTS = (
    Fault("late and repeated messages", _late_and_repeated, "late_tracks", "late_tracks"),
    Fault(
        "one id twice",
        lambda frame: _tracks(frame, lambda tracks: tracks.take([*range(len(tracks)), 0])),
        "repeated_id",
        "repeated_id",
    ),
    Fault(
        "blank ids",
        lambda frame: _tracks(frame, lambda tracks: replace(tracks, ids=[""] * len(tracks))),
    ),
    Fault("an id that jumps", lambda frame: _first_moved(frame, (2, 170, 8, 190), 20), "id_leap", "id_leap"),
    Fault(
        f"{MAX_AGENTS + 200} objects",
        lambda frame: _tracks(frame, _multiplied),
        "too_many_agents",
        "too_many_agents",
        once=True,
    ),
    Fault(
        "trackers that restart with another type and QoS",
        lambda frame: replace(frame, boxes=[], objects=[]),
        "no_input",
        "no_input",
        live_only=True,
    ),
    Fault("a box of no size", lambda frame: _first_moved(frame, (90, 90, 90, 90)), "box_without_size"),
    Fault("a box outside the image", lambda frame: _first_moved(frame, (-90, 9, -70, 60)), "picture_size"),
    Fault(
        "NaN in a track", lambda frame: _first_moved(frame, np.nan, np.nan), "box_not_finite", "bad_position"
    ),
    Fault("another image size", _half_size, "picture_change"),
    Fault(
        "an unknown image encoding",
        lambda frame: replace(frame, encoding="h264"),
        visualizer="bad_image",
        live_only=True,
    ),
    Fault("odometry that jumps", _relocalised, "odometry_jump", "odometry_jump"),
    Fault(
        "odometry that stalls", lambda frame: replace(frame, odometry=[]), "stale_odometry", "no_fixed_frame"
    ),
    Fault("a zero quaternion", _unrotated, "bad_odom", "bad_odom"),
    Fault(
        "one stamp a day ahead",
        lambda frame: _shifted(frame, 86_400 * _SECOND),
        "future_stamp",
        "future_stamp",
        once=True,
    ),
    Fault("time that jumps back", lambda frame: _shifted(frame, -20 * _SECOND), "time_jump", "time_jump"),
)
