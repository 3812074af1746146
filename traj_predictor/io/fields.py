"""Messages by their fields, so that one converter serves rclpy and rosbags."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import MessageError
from traj_predictor.core.labels import LabelTable
from traj_predictor.core.limits import MAX_PICTURE_SIDE, MAX_PIXELS

Fields = dict[str, Any]
"""A message's content. Nested messages are nested dicts, and what is left out keeps its default."""


@dataclass(frozen=True)
class Outgoing:
    """A message that a driver has yet to build in its own classes."""

    type: str  # such as `sensor_msgs/msg/Image`
    fields: Fields | bytes  # or its finished CDR, with the four bytes that name the encoding


def header(stamp: int, frame: str) -> Fields:
    """A std_msgs/Header for a stamp in ns."""
    seconds, nanoseconds = divmod(stamp, 10**9)
    return {"stamp": {"sec": seconds, "nanosec": nanoseconds}, "frame_id": frame}


def stamp_of(message: Any) -> int:
    """The header's stamp in ns."""
    return nanoseconds_of(int(message.header.stamp.sec), int(message.header.stamp.nanosec))


def nanoseconds_of(seconds: int, nanoseconds: int) -> int:
    """A stamp in ns. Raises `MessageError` if a message header cannot hold it."""
    stamp = seconds * 10**9 + nanoseconds
    if abs(stamp) >= 2**31 * 10**9:
        raise MessageError("its stamp is out of range")
    return stamp


def picture_size(width: int, height: int) -> tuple[int, int]:
    """Raises `MessageError` unless an image may be of this size."""
    if min(width, height) < 1 or max(width, height) > MAX_PICTURE_SIDE or width * height > MAX_PIXELS:
        raise MessageError(
            f"an image of {width} x {height} is empty or too large: the limits are {MAX_PICTURE_SIDE} "
            f"pixels a side and {MAX_PIXELS // 10**6} million in all"
        )
    return width, height


def frame_name(frame_id: str) -> str:
    """As tf2 knows it: without ROS 1's leading slash."""
    return frame_id.lstrip("/")


def xyz(vector: Any) -> tuple[float, float, float]:
    """A Point or a Vector3."""
    return vector.x, vector.y, vector.z


def xyzw(rotation: Any) -> tuple[float, float, float, float]:
    """A Quaternion."""
    return rotation.x, rotation.y, rotation.z, rotation.w


def shaped(message: Any, field: str, *shape: int, default: float | None = None) -> Floats:
    """A flat array field in its shape, as float64. With a `default`, the field may be empty."""
    with np.errstate(invalid="ignore"):  # widening some kinds of NaN warns
        values = np.asarray(getattr(message, field), float)
    if default is not None and not values.size:
        return np.full(shape, default)
    if values.size != math.prod(shape):
        raise MessageError(f"{field} has {values.size} values, not {' x '.join(map(str, shape))}")
    return values.reshape(shape)


def texts(message: Any, field: str, count: int) -> list[str]:
    """A list of strings that must have this length."""
    values = list(getattr(message, field))
    if len(values) != count:
        raise MessageError(f"{field} has {len(values)} entries, not {count}")
    return values


def class_fields(names: list[str], labels: LabelTable) -> dict[str, Any]:
    """The fields of `Tracks` that follow from the tracker's class of each object."""
    return {"labels": list(map(labels.label_of, names)), "class_numbers": labels.numbers_among(names)}


def read_track_fields(message: Any, labels: LabelTable | None) -> dict[str, Any]:
    """The fields of `Tracks`, which our two track messages share."""
    count = len(message.ids)
    return {
        "stamp": stamp_of(message),
        "frame": frame_name(message.header.frame_id),
        "ids": list(message.ids),
        **class_fields(texts(message, "labels", count), labels or LabelTable()),
        "scores": shaped(message, "scores", count, default=1.0),
    }


def flat(values: Floats) -> Floats:
    """An array as a float32[] field."""
    return np.ascontiguousarray(values, np.float32).reshape(-1)


def origin_of(positions: Floats) -> Floats:
    """(3,): a round point near (N, 3) positions, from which float32 offsets are exact enough."""
    finite = positions if np.isfinite(positions).all() else positions[np.isfinite(positions).all(1)]
    return np.sort(finite, 0)[len(finite) // 2].round(-2) if len(finite) else np.zeros(3)
