"""Tracks in metres to and from the message types that carry them."""

import math
from typing import Any

import numpy as np

from traj_predictor.core.errors import MessageError
from traj_predictor.core.labels import UNKNOWN, USUAL_SIZES, LabelTable
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.io._detections import Faults, header_of, shared_header
from traj_predictor.io.fields import (
    Outgoing,
    class_fields,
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
_CYLINDER, _POLYGON = 1, 2  # of Autoware's shapes
_SIGN_UNKNOWN = 1  # of its orientation_availability
_UNKNOWN_VELOCITY = (math.nan, math.nan)
_ZEROS = (0.0, 0.0, 0.0)
_FLAT = 0.01  # m: the size along z that DepthAI gives to a box in pixels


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
        rows.append((detection.id.strip(), name, (score, *_vision_box(detection), *_UNKNOWN_VELOCITY)))
    stamp, frame, faults = shared_header(header_of(message), set(map(header_of, message.detections)))
    return _ground_tracks(stamp, frame, rows, labels, faults)


def _vision_box(detection: Any) -> tuple[float, ...]:
    """Centre, heading, size and covariance: from `bbox`, unless that is empty or holds pixels."""
    pose = detection.bbox.center
    centre, size = xyz(pose.position), xyz(detection.bbox.size)
    result = _likeliest(detection.results).pose if detection.results else None
    place = xyz(result.pose.position) if result else _ZEROS
    # A flat box at z = 0 may also be one in a bird's-eye view, but then no result lies elsewhere.
    flat = centre[2] == 0 and size[2] <= _FLAT and min(size[:2]) > 0
    in_pixels = flat and (place[2] > 0 and place[:2] != centre[:2] if any(place) else size[2] == _FLAT)
    if result and any(place) and (in_pixels or not any(centre)):
        # The identity is the field's default, and so no heading.
        heading = heading_of(result.pose) if any(xyzw(result.pose.orientation)[:3]) else math.nan
        return *place, heading, *(_ZEROS if in_pixels else size), *_ground_covariance(result)
    if in_pixels or not any(centre + size):
        centre, size = (math.nan, math.nan, math.nan), _ZEROS  # the stage drops and counts it
    heading = heading_of(pose) if any(xyzw(pose.orientation)) else math.nan
    return *centre, heading, *size, *(_ground_covariance(result) if result and place == centre else _ZEROS)


def _ground_covariance(placed: Any) -> tuple[float, float, float]:
    """xx, xy and yy of a PoseWithCovariance."""
    return placed.covariance[0], placed.covariance[1], placed.covariance[7]


def read_yolo_objects(message: Any, labels: LabelTable) -> GroundTracks:
    """The 3D boxes of a yolo_msgs/DetectionArray, which have a frame of their own and no heading."""
    placed = [detection for detection in message.detections if detection.bbox3d.frame_id]
    if message.detections and not placed:
        raise MessageError("its detections have no bbox3d: turn on use_3d, and use /yolo/detections_3d")
    frame = placed[0].bbox3d.frame_id if placed else ""
    rows = [
        (
            each.id.strip(),
            each.class_name or str(each.class_id),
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
    faults: Faults = ()
    if len(rows) < len(placed):
        advice = f"ignored the 3D boxes that are not in '{frame}', as the first is: give all the same frame"
        faults = (("detection_frame", advice),)
    return _ground_tracks(stamp_of(message), frame or message.header.frame_id, rows, labels, faults)


def read_autoware_objects(message: Any, labels: LabelTable) -> GroundTracks:
    """An autoware_perception_msgs/TrackedObjects."""
    rows = []
    for tracked in message.objects:
        placed = tracked.kinematics.pose_with_covariance
        twist = tracked.kinematics.twist_with_covariance.twist
        yaw = heading_of(placed.pose)
        velocity = complex(twist.linear.x, twist.linear.y) * np.exp(1j * yaw)  # it is in the object's frame
        yaw -= math.copysign(math.pi, yaw) * _faces_backwards(tracked.kinematics)
        name = _autoware_class(tracked)
        # A polygon is drawn in the object's frame, so its size holds only along that frame's axes.
        outlined = tracked.shape.type == _POLYGON and labels.label_of(name) not in USUAL_SIZES
        numbers = (
            tracked.existence_probability,
            *xyz(placed.pose.position),
            yaw if tracked.kinematics.orientation_availability or outlined else math.nan,
            *_shape_size(tracked.shape),
            *_ground_covariance(placed),
            velocity.real,
            velocity.imag,
        )
        rows.append((bytes(tracked.object_id.uuid).hex(), name, numbers))
    return _ground_tracks(stamp_of(message), message.header.frame_id, rows, labels)


def _faces_backwards(kinematics: Any) -> bool:
    """Whether the tracker does not know an object's front from its back, and has it move backwards."""
    linear = kinematics.twist_with_covariance.twist.linear
    unsigned = kinematics.orientation_availability == _SIGN_UNKNOWN
    return bool(unsigned and linear.x < 0 and math.hypot(linear.x, linear.y) >= 0.1)


def _shape_size(shape: Any) -> tuple[float, float, float]:
    """Length, width and height of a box that is centred on the object's pose, and holds its Shape."""
    length, width, height = xyz(shape.dimensions)
    points = shape.footprint.points
    if len(points) and (shape.type == _POLYGON or not (length or width)):
        # The pose need not be in the middle. An outline that lies far from it counts by its own size.
        length, width = (
            2 * min(max(map(abs, along)), max(along) - min(along))
            for along in ([point.x for point in points], [point.y for point in points])
        )
    elif shape.type == _CYLINDER:
        width = width or length
    return length, width, height


def best_result(detection: Any) -> tuple[str, float]:
    """The class and score of a vision_msgs detection's likeliest hypothesis."""
    results = detection.results
    if not results:
        return UNKNOWN, 1.0
    best = _likeliest(results).hypothesis
    return best.class_id, best.score


def _likeliest(results: Any) -> Any:
    return results[0] if len(results) == 1 else max(results, key=lambda each: each.hypothesis.score)


def autoware_label(described: Any, labels: LabelTable) -> str:
    """Our label for the likeliest class of a TrackedObject or a PredictedObject."""
    return labels.label_of(_autoware_class(described))


def _autoware_class(described: Any) -> str:
    likeliest = max(described.classification, key=lambda each: each.probability, default=None)
    return _AUTOWARE_LABELS.get(likeliest.label if likeliest else 0, UNKNOWN)


def heading_of(pose: Any) -> float:
    """Of a geometry_msgs/Pose, in radians from x towards y."""
    x, y, z, w = xyzw(pose.orientation)
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def _ground_tracks(
    stamp: int, frame: str, rows: list[tuple[str, str, Any]], labels: LabelTable, faults: Faults = ()
) -> GroundTracks:
    """From each object's id, class and 13 numbers: score, centre, heading, size, covariance and velocity."""
    numbers = np.array([row[2] for row in rows], float).reshape(-1, 13)
    extents = np.where(np.isfinite(numbers[:, 5:8]), np.abs(numbers[:, 5:8]), 0)
    return GroundTracks(
        stamp=stamp,
        frame=frame_name(frame),
        ids=[row[0] for row in rows],
        **class_fields([row[1] for row in rows], labels),
        scores=numbers[:, 0],
        positions=numbers[:, 1:4] - extents * (0, 0, 0.5),
        headings=numbers[:, 4],
        extents=extents,
        covariances=numbers[:, [[8, 9], [9, 10]]],
        velocities=numbers[:, 11:],
        from_centres=True,
        faults=faults,
    )
