"""Autoware's PredictedObjects, both ways."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import MessageError
from traj_predictor.core.labels import LabelTable
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.io.fields import Outgoing, frame_name, stamp_of, xyz
from traj_predictor.io.object_messages import autoware_label, heading_of

PREDICTED_OBJECTS = "autoware_perception_msgs/msg/PredictedObjects"

_LITTLE_ENDIAN_CDR = b"\0\1\0\0"
_FINEST_STEP, _LONGEST_PATH = 0.02, 60.0  # s, of the paths that are read


@dataclass(frozen=True)
class ObjectState:
    """All of a PredictedObject but its paths."""

    uuid: bytes
    existence: float
    classes: list[tuple[int, float]]  # each label's number and probability
    kinematics: Floats  # (127,): pose (7), twist (6) and acceleration (6), each with its 36 covariances
    shape: int
    footprint: Floats  # (P, 3) m
    dimensions: Floats  # (3,) m


def predicted_objects_message(
    predictions: GroundPredictions,
    states: list[ObjectState],
    poses: Floats,
    step: float,
    lengths: Sequence[int] | None = None,
) -> Outgoing:
    """With (N, M, T, 7) poses, `step` seconds apart, of which each object has `lengths`.

    Padding modes are left out. It is serialised here, since rclpy would need a tenth of a second
    to build a crowd's poses.
    """
    data, frame = bytearray(), predictions.frame.encode() + b"\0"

    def add(alignment: int, part: bytes) -> None:
        data.extend(bytes(-len(data) % alignment) + part)

    add(4, struct.pack("<iII", *divmod(predictions.stamp, 10**9), len(frame)) + frame)
    add(4, struct.pack("<I", len(states)))
    duration = divmod(round(step * 1e9), 10**9)
    cut = (
        poses if lengths is None else [each[:, :length] for each, length in zip(poses, lengths, strict=True)]
    )
    for state, paths, probabilities in zip(states, cut, predictions.probabilities.tolist(), strict=True):
        add(1, state.uuid)
        add(4, struct.pack("<fI", state.existence, len(state.classes)))
        add(4, b"".join(struct.pack("<B3xf", *each) for each in state.classes))
        add(8, state.kinematics.astype("<f8").tobytes())
        modes = [mode for mode, probability in enumerate(probabilities) if probability > 0]
        add(4, struct.pack("<I", len(modes)))
        for mode in modes:
            add(4, struct.pack("<I", len(paths[mode])))
            add(8, paths[mode].astype("<f8").tobytes() + struct.pack("<iIf", *duration, probabilities[mode]))
        add(
            4,
            struct.pack("<B3xI", state.shape, len(state.footprint)) + state.footprint.astype("<f4").tobytes(),
        )
        add(8, state.dimensions.astype("<f8").tobytes())
    return Outgoing(PREDICTED_OBJECTS, _LITTLE_ENDIAN_CDR + data)


def read_predicted_objects(message: Any, labels: LabelTable | None = None) -> GroundPredictions:
    """At the finest step among the paths. Points past a path's end, and those of padding modes, are NaN.

    An object without a path has no probability above 0. The message has no spread, so covariances are 0.
    """
    paths = [_usable_paths(each.kinematics.predicted_paths) for each in message.objects]
    step = min((times[1] for own in paths for _, times, _ in own), default=0.5)
    longest = max((times[-1] for own in paths for _, times, _ in own), default=step)
    if step < _FINEST_STEP or longest > _LONGEST_PATH:
        raise MessageError(f"its paths have a step under {_FINEST_STEP} s or last over {_LONGEST_PATH:g} s")
    wanted = step * np.arange(1, int(longest / step + 1e-6) + 1)
    count, size = len(paths), max([1, *map(len, paths)])
    probabilities, points = np.zeros((count, size)), np.full((count, size, len(wanted), 2), np.nan)
    for row, own in enumerate(paths):
        for mode, (confidence, times, places) in enumerate(own):
            line = np.interp(wanted - 1e-9, times, places, right=complex(np.nan, np.nan))
            probabilities[row, mode], points[row, mode] = confidence, np.stack([line.real, line.imag], 1)
    poses = [each.kinematics.initial_pose_with_covariance.pose for each in message.objects]
    extents = np.array([xyz(each.shape.dimensions) for each in message.objects], float).reshape(-1, 3)
    return GroundPredictions(
        stamp=stamp_of(message),
        frame=frame_name(message.header.frame_id),
        step=float(step),
        ids=[bytes(each.object_id.uuid).hex() for each in message.objects],
        labels=[autoware_label(each, labels or LabelTable()) for each in message.objects],
        models=["autoware"] * count,
        probabilities=probabilities / np.maximum(probabilities.sum(1, keepdims=True), 1e-30),
        points=points,
        influence_ids=[[] for _ in paths],
        influence_weights=np.zeros((count, 0)),
        missing_inputs=(),
        positions=np.reshape([xyz(pose.position) for pose in poses], (-1, 3)) - extents * (0, 0, 0.5),
        headings=np.array([heading_of(pose) for pose in poses]),
        extents=extents,
        covariances=np.zeros((*points.shape[:3], 3)),
    )


def _usable_paths(paths: Any) -> list[tuple[float, Floats, np.ndarray]]:
    """By falling confidence: each one's confidence, (P,) times in seconds and (P,) complex places."""
    usable = []
    for each in paths:
        step = each.time_step.sec + each.time_step.nanosec * 1e-9
        if step > 0 and len(each.path) > 1:
            places = np.array([complex(pose.position.x, pose.position.y) for pose in each.path])
            confidence = each.confidence if 1e-6 < each.confidence < np.inf else 1e-6
            usable.append((confidence, step * np.arange(len(places)), places))
    return sorted(usable, key=lambda each: -each[0])
