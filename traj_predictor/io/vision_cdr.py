"""A Detection2DArray straight from its bytes.

rclpy and rosbags build a dozen objects for each detection, which takes longer than predicting for it.
"""

import struct

import numpy as np

from traj_predictor.core.labels import UNKNOWN, LabelTable
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.io.box_messages import corners_of
from traj_predictor.io.fields import frame_name, nanoseconds_of

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_POSE_SIZE = 8 * (7 + 36)  # a PoseWithCovariance
_stamp, _count, _score = (struct.Struct(layout).unpack_from for layout in ("<iI", "<I", "<d"))
_box = struct.Struct("<2d8x2d").unpack_from  # without its angle


def read_vision_bytes(data: bytes, labels: LabelTable) -> BoxTracks | None:
    """The same as `read_vision_boxes`; None if the bytes are in any other encoding or layout."""
    if data[:2] != _LITTLE_ENDIAN_CDR:
        return None
    try:
        return _parsed(bytes(data[4:]), labels)
    except (struct.error, ValueError, IndexError):
        return None


def _parsed(data: bytes, labels: LabelTable) -> BoxTracks | None:
    """CDR aligns each number to its own size, and leads strings and lists with their length."""
    seconds, nanoseconds = _stamp(data)
    frame, at = _text(data, 8)
    ids, names, scores, boxes = [], [], [], []
    at += -at % 4 + 4
    for _ in range(_count(data, at - 4)[0]):
        at += -at % 4 + 12
        at += _count(data, at - 4)[0]  # past the detection's own header
        at += -at % 4 + 4
        best_name, best_score = UNKNOWN, 1.0
        for number in range(_count(data, at - 4)[0]):
            name, at = _text(data, at)
            at += -at % 8
            (score,) = _score(data, at)
            at += 8 + _POSE_SIZE
            if number == 0 or score > best_score:
                best_name, best_score = name, score
        at += -at % 8
        boxes.append(_box(data, at))
        track, at = _text(data, at + 40)
        ids.append(track.strip())
        names.append(labels.label_of(best_name))
        scores.append(best_score)
    if len(data) - at > 3:
        return None
    stamp = nanoseconds_of(seconds, nanoseconds)
    return BoxTracks(stamp, frame_name(frame), ids, names, np.array(scores, float), corners_of(boxes))


def _text(data: bytes, at: int) -> tuple[str, int]:
    """The string at or just after a position, and the position past it."""
    at += -at % 4 + 4
    end = at + _count(data, at - 4)[0]
    if end == at or data[end - 1]:
        raise ValueError("a string ends with a zero")
    return data[at : end - 1].decode(), end
