"""What the readers of foreign detections share, whether they start from a message or from its bytes."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.io.fields import frame_name, nanoseconds_of

Header = tuple[int, int, str]  # seconds, nanoseconds and frame_id
Faults = tuple[tuple[str, str], ...]  # as in `Tracks`

_LARGEST_ANGLE = 6.3  # rad: a whole turn, however it was rounded


def header_of(message: Any) -> Header:
    """The values of a message's std_msgs/Header."""
    header = message.header
    return header.stamp.sec, header.stamp.nanosec, header.frame_id


def shared_header(array: Header, detections: Collection[Header]) -> tuple[int, str, Faults]:
    """The stamp in ns and the frame. What the array's header leaves empty is taken from its detections'."""
    seconds, nanoseconds, _ = array if any(array[:2]) else max(detections, default=array)
    stamp, frame = nanoseconds_of(int(seconds), int(nanoseconds)), frame_name(array[2])
    others = sorted({frame_name(name) for *_, name in detections} - {frame, ""})
    if len(others) + bool(frame) < 2:
        return stamp, frame or "".join(others), ()
    first, second = ([frame, *others] if frame else others)[:2]
    advice = (
        f"one message names the frames '{first}' and '{second}', and only the array's header is used: "
        "give that the detections' frame, and each sensor its own topic"
    )
    return stamp, frame, (("detection_frame", advice),)


def upright_boxes(rows: Sequence[Sequence[float]]) -> tuple[Floats, Faults]:
    """From each box's x, y, angle, width and height: (N, 4) centre and size of the upright box around it."""
    values = np.array(rows, float).reshape(-1, 5)
    centred, angles = values[:, [0, 1, 3, 4]], values[:, 2]
    if not angles.any():
        return centred, ()
    radians = np.abs(angles) <= _LARGEST_ANGLE
    turned = radians & (centred[:, 2:] > 0).all(1)  # a box without a size must stay one
    sizes, turn = centred[turned, 2:], angles[turned, None]
    with np.errstate(all="ignore"):  # the stage drops and counts what is not finite
        centred[turned, 2:] = sizes * np.abs(np.cos(turn)) + sizes[:, ::-1] * np.abs(np.sin(turn))
    if radians.all():
        return centred, ()
    advice = f"ignored a box's theta of {angles[~radians][0]:g}: publish it in radians, or as 0"
    return centred, (("box_angle", advice),)
