"""Tracked boxes to and from the three message types that carry them."""

from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.boxes import to_centred, to_corners
from traj_predictor.core.labels import LabelTable
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.io._detections import Header, header_of, shared_header, upright_boxes
from traj_predictor.io.fields import (
    Fields,
    Outgoing,
    class_fields,
    flat,
    header,
    picture_size,
    read_track_fields,
    shaped,
)
from traj_predictor.io.object_messages import best_result, read_yolo_objects

TRACKED_BOXES = "traj_predictor/msg/TrackedBoxArray"
VISION_BOXES = "vision_msgs/msg/Detection2DArray"
YOLO_BOXES = "yolo_msgs/msg/DetectionArray"


def read_tracked_boxes(message: Any, labels: LabelTable | None = None) -> BoxTracks:
    """A TrackedBoxArray as NumPy arrays."""
    count = len(message.ids)
    masks = None
    if len(message.mask_sizes):
        sizes = shaped(message, "mask_sizes", count).astype(int)
        masks = np.split(shaped(message, "mask_points", sizes.sum(), 2), np.cumsum(sizes)[:-1])
    return BoxTracks(
        **read_track_fields(message, labels),
        boxes=shaped(message, "boxes", count, 4),
        picture=picture_size(message.image_width, message.image_height)
        if message.image_width and message.image_height
        else None,
        masks=masks,
    )


def read_vision_boxes(message: Any, labels: LabelTable) -> BoxTracks:
    """A vision_msgs/Detection2DArray."""
    results = [best_result(detection) for detection in message.detections]
    boxes = [
        (*_centre(detection.bbox.center), detection.bbox.size_x, detection.bbox.size_y)
        for detection in message.detections
    ]
    return _box_tracks(
        message,
        set(map(header_of, message.detections)),
        [score for _, score in results],
        boxes,
        **class_fields([name for name, _ in results], labels),
    )


def read_yolo_boxes(message: Any, labels: LabelTable) -> BoxTracks:
    """A yolo_msgs/DetectionArray, with its masks and 3D boxes."""
    detections = message.detections
    masks = None
    if any(detection.mask.data for detection in detections):
        masks = [
            np.array([(point.x, point.y) for point in each.mask.data]).reshape(-1, 2) for each in detections
        ]
    frames = np.array([each.bbox3d.frame_id for each in detections], object)
    measured = read_yolo_objects(message, labels) if any(frames) else None
    placed = frames == next(filter(None, frames), None)
    return _box_tracks(
        message,
        set(),
        [each.score for each in detections],
        [(*_centre(each.bbox.center), each.bbox.size.x, each.bbox.size.y) for each in detections],
        **class_fields([each.class_name or str(each.class_id) for each in detections], labels),
        masks=masks,
        measured=measured,
        measured_rows=None if measured is None else np.where(placed, np.cumsum(placed) - 1, -1),
    )


def box_tracks_message(tracks: BoxTracks, message_type: str = TRACKED_BOXES) -> Outgoing:
    """The tracks in any of the three types."""
    fields: Fields = {"header": header(tracks.stamp, tracks.frame)}
    if message_type == TRACKED_BOXES:
        fields["image_width"], fields["image_height"] = tracks.picture or (0, 0)
        fields |= {
            "ids": tracks.ids,
            "labels": tracks.labels,
            "scores": flat(tracks.scores),
            "boxes": flat(tracks.boxes),
        }
        if tracks.masks:
            fields["mask_sizes"] = np.array([len(mask) for mask in tracks.masks], np.uint32)
            fields["mask_points"] = flat(np.concatenate(tracks.masks))
        return Outgoing(message_type, fields)
    detections = []
    rows = zip(
        tracks.ids, tracks.labels, tracks.scores.tolist(), to_centred(tracks.boxes).tolist(), strict=True
    )
    for track, label, score, (x, y, width, height) in rows:
        centre = {"position": {"x": x, "y": y}}
        if message_type == VISION_BOXES:
            box = {"center": centre, "size_x": width, "size_y": height}
            detections.append(
                {
                    **fields,
                    "id": track,
                    "bbox": box,
                    "results": [{"hypothesis": {"class_id": label, "score": score}}],
                }
            )
        else:
            box = {"center": centre, "size": {"x": width, "y": height}}
            detections.append({"id": track, "bbox": box, "class_name": label, "score": score})
    return Outgoing(message_type, {**fields, "detections": detections})


def corners_of(centred: list[Any] | Floats) -> Floats:
    """(N, 4) corners from each detection's centre and size."""
    with np.errstate(all="ignore"):  # the stage drops and counts what is not finite
        return to_corners(np.array(centred, float).reshape(-1, 4))


def _centre(pose: Any) -> tuple[float, float, float]:
    point = getattr(pose, "position", pose)  # vision_msgs 3 has x and y on the pose itself
    return point.x, point.y, pose.theta


def _box_tracks(
    message: Any, headers: set[Header], scores: list[float], boxes: list[Any], **fields: Any
) -> BoxTracks:
    """`headers` are the detections' own, and `boxes` as `upright_boxes` takes them."""
    stamp, frame, header_faults = shared_header(header_of(message), headers)
    centred, box_faults = upright_boxes(boxes)
    return BoxTracks(
        stamp,
        frame,
        [detection.id.strip() for detection in message.detections],
        scores=np.array(scores, float),
        boxes=corners_of(centred),
        faults=header_faults + box_faults,
        **fields,
    )
