"""Tracks in metres to and from the message types that carry them."""

import math
from typing import Any

import numpy as np

from traj_predictor.core.errors import MessageError
from traj_predictor.core.labels import UNKNOWN, LabelTable
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.io.fields import (
    Outgoing,
    flat,
    frame_name,
    header,
    origin_of,
    read_track_fields,
    shaped,
    stamp_of,
    xyz,
    xyzw,
)

GROUND_TRACKS = "traj_predictor/msg/GroundTrackArray"
TRACKED_OBJECTS = "autoware_perception_msgs/msg/TrackedObjects"

_AUTOWARE_LABELS = dict(
    enumerate((UNKNOWN, "car", "truck", "bus", "trailer", "motorcycle", "bicycle", "pedestrian", "animal"))
)
_UNKNOWN_VELOCITY = (math.nan, math.nan)


def read_ground_tracks(message: Any, labels: LabelTable | None = None) -> GroundTracks:
    """A GroundTrackArray as NumPy arrays."""
    count = len(message.ids)
    return GroundTracks(
        **read_track_fields(message, labels),
        positions=shaped(message, "positions", count, 3) + shaped(message, "origin", 3),
        headings=shaped(message, "headings", count, default=math.nan),
        extents=shaped(message, "extents", count, 3, default=0.0),
        covariances=shaped(message, "covariances", count, 3, default=0.0)[:, [[0, 1], [1, 2]]],
        velocities=shaped(message, "velocities", count, 2, default=math.nan),
    )


def ground_tracks_message(tracks: GroundTracks) -> Outgoing:
    """A GroundTrackArray."""
    origin = origin_of(tracks.positions)
    fields = {
        "header": header(tracks.stamp, tracks.frame),
        "ids": tracks.ids,
        "labels": tracks.labels,
        "scores": flat(tracks.scores),
        "origin": origin,
        "positions": flat(tracks.positions - origin),
        "headings": flat(tracks.headings),
        "extents": flat(tracks.extents),
        "covariances": flat(tracks.packed_covariances),
        "velocities": flat(tracks.velocities),
    }
    return Outgoing(GROUND_TRACKS, fields)


def read_vision_objects(message: Any, labels: LabelTable) -> GroundTracks:
    """A vision_msgs/Detection3DArray."""
    rows = []
    for detection in message.detections:
        name, score = best_result(detection)
        pose = detection.bbox.center
        numbers = (
            *xyz(pose.position),
            heading_of(pose),
            *xyz(detection.bbox.size),
            0,
            0,
            0,
            *_UNKNOWN_VELOCITY,
        )
        rows.append((detection.id.strip(), labels.label_of(name), (score, *numbers)))
    return _ground_tracks(message, message.header.frame_id, rows)


def read_yolo_objects(message: Any, labels: LabelTable) -> GroundTracks:
    """The 3D boxes of a yolo_msgs/DetectionArray, which have a frame of their own and no heading."""
    placed = [detection for detection in message.detections if detection.bbox3d.frame_id]
    if message.detections and not placed:
        raise MessageError("its detections have no bbox3d: turn on use_3d, and use /yolo/detections_3d")
    frame = placed[0].bbox3d.frame_id if placed else ""
    rows = [
        (
            each.id.strip(),
            labels.label_of(each.class_name or str(each.class_id)),
            (
                each.score,
                *xyz(each.bbox3d.center.position),
                math.nan,
                *xyz(each.bbox3d.size),
                0,
                0,
                0,
                *_UNKNOWN_VELOCITY,
            ),
        )
        for each in placed
        if each.bbox3d.frame_id == frame
    ]
    return _ground_tracks(message, frame or message.header.frame_id, rows)


def read_autoware_objects(message: Any, labels: LabelTable) -> GroundTracks:
    """An autoware_perception_msgs/TrackedObjects."""
    rows = []
    for tracked in message.objects:
        placed = tracked.kinematics.pose_with_covariance
        twist = tracked.kinematics.twist_with_covariance.twist
        yaw = heading_of(placed.pose)
        velocity = complex(twist.linear.x, twist.linear.y) * np.exp(1j * yaw)  # it is in the object's frame
        numbers = (
            tracked.existence_probability,
            *xyz(placed.pose.position),
            yaw if tracked.kinematics.orientation_availability else math.nan,
            *xyz(tracked.shape.dimensions),
            *(placed.covariance[index] for index in (0, 1, 7)),
            velocity.real,
            velocity.imag,
        )
        rows.append((bytes(tracked.object_id.uuid).hex(), autoware_label(tracked, labels), numbers))
    return _ground_tracks(message, message.header.frame_id, rows)


def best_result(detection: Any) -> tuple[str, float]:
    """The class and score of a vision_msgs detection's likeliest hypothesis."""
    results = detection.results
    if not results:
        return UNKNOWN, 1.0
    best = (
        results[0] if len(results) == 1 else max(results, key=lambda each: each.hypothesis.score)
    ).hypothesis
    return best.class_id, best.score


def autoware_label(described: Any, labels: LabelTable) -> str:
    """Our label for the likeliest class of a TrackedObject or a PredictedObject."""
    likeliest = max(described.classification, key=lambda each: each.probability, default=None)
    return labels.label_of(_AUTOWARE_LABELS.get(likeliest.label if likeliest else 0, UNKNOWN))


def heading_of(pose: Any) -> float:
    """Of a geometry_msgs/Pose, in radians from x towards y."""
    x, y, z, w = xyzw(pose.orientation)
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def _ground_tracks(message: Any, frame: str, rows: list[tuple[str, str, Any]]) -> GroundTracks:
    """From each object's id, label and 13 numbers: score, centre, heading, size, covariance and velocity."""
    numbers = np.array([row[2] for row in rows], float).reshape(-1, 13)
    extents = np.where(np.isfinite(numbers[:, 5:8]), numbers[:, 5:8], 0)
    return GroundTracks(
        stamp=stamp_of(message),
        frame=frame_name(frame),
        ids=[row[0] for row in rows],
        labels=[row[1] for row in rows],
        scores=numbers[:, 0],
        positions=numbers[:, 1:4] - extents * (0, 0, 0.5),
        headings=numbers[:, 4],
        extents=extents,
        covariances=numbers[:, [[8, 9], [9, 10]]],
        velocities=numbers[:, 11:],
        from_centres=True,
    )
