"""A Detection2DArray straight from its bytes.

rclpy and rosbags build a dozen objects for each detection, which takes longer than predicting for it.
"""

import struct

import numpy as np

from traj_predictor.core.labels import UNKNOWN, LabelTable
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.io._detections import Header, shared_header, upright_boxes
from traj_predictor.io.box_messages import corners_of
from traj_predictor.io.fields import class_fields

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_POSE_SIZE = 8 * (7 + 36)  # a PoseWithCovariance
_stamp, _count, _score = (struct.Struct(layout).unpack_from for layout in ("<iI", "<I", "<d"))
_box = struct.Struct("<5d").unpack_from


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
    _, at = _text(data, 8)
    ids, names, scores, boxes = [], [], [], []
    headers = set()  # as bytes, since they are nearly always the same
    at += -at % 4 + 4
    for _ in range(_count(data, at - 4)[0]):
        at += -at % 4 + 12
        start, at = at - 12, at + _count(data, at - 4)[0]
        headers.add(data[start:at])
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
        names.append(best_name)
        scores.append(best_score)
    if len(data) - at > 3:
        return None
    stamp, frame, header_faults = shared_header(_header(data), list(map(_header, headers)))
    centred, box_faults = upright_boxes(boxes)
    return BoxTracks(
        stamp,
        frame,
        ids,
        **class_fields(names, labels),
        scores=np.array(scores, float),
        boxes=corners_of(centred),
        faults=header_faults + box_faults,
    )


def _header(data: bytes) -> Header:
    """The one at the start of the bytes."""
    seconds, nanoseconds = _stamp(data)
    return seconds, nanoseconds, _text(data, 8)[0]


def _text(data: bytes, at: int) -> tuple[str, int]:
    """The string at or just after a position, and the position past it."""
    at += -at % 4 + 4
    end = at + _count(data, at - 4)[0]
    if end == at or data[end - 1]:
        raise ValueError("a string ends with a zero")
    return data[at : end - 1].decode(), end
