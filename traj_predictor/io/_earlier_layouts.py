"""Messages that had other fields under the same name, brought to the fields that the readers expect."""

from functools import cache
from types import SimpleNamespace
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from traj_predictor.io.definitions import foreign_definitions

VISION_ARRAYS = ("vision_msgs/msg/Detection2DArray", "vision_msgs/msg/Detection3DArray")

_DETECTION = (
    "std_msgs/Header header, ObjectHypothesisWithPose[] results, {}, bool is_tracking, string tracking_id"
)
# Where vision_msgs 2, that of Foxy, differs in its bytes.
_FOXY = {
    "Detection2D": _DETECTION.format("BoundingBox2D bbox, sensor_msgs/Image source_img"),
    "Detection3D": _DETECTION.format("BoundingBox3D bbox, sensor_msgs/PointCloud2 source_cloud"),
}


def foxy_message(message_type: str, data: bytes) -> Any:
    """The message if the bytes fit Foxy's layout exactly, and else None.

    Neither a bag of Foxy nor a publisher tells its layout, and rclpy would read a part of it without a word.
    """
    if message_type not in VISION_ARRAYS:
        return None
    try:
        return _foxy_store().deserialize_cdr(data, message_type)
    except Exception:  # generated code fails on other bytes in any way
        return None


def in_current_layout(message_type: str, message: Any) -> Any:
    """The message itself, or a view of it with today's fields."""
    if message_type in VISION_ARRAYS and message.detections and not _is_current(message.detections[0]):
        return _changed(message, detections=[_current_detection(each) for each in message.detections])
    if message_type == "sensor_msgs/msg/CameraInfo" and hasattr(message, "K"):  # converted from ROS 1
        return _changed(message, d=message.D, k=message.K, r=message.R, p=message.P)
    return message


def _is_current(detection: Any) -> bool:
    return hasattr(detection, "id") and hasattr(detection.bbox.center, "position")


def _current_detection(detection: Any) -> Any:
    """From vision_msgs 3, 2 or 1. Those of ROS 1 have a number for the class, and may have no id."""
    results = [
        each
        if hasattr(each, "hypothesis")
        else _changed(each, hypothesis=SimpleNamespace(class_id=str(each.id), score=each.score))
        for each in detection.results
    ]
    box = detection.bbox
    if not hasattr(box.center, "position"):
        box = _changed(box, center=_changed(box.center, position=box.center))
    track = getattr(detection, "id", getattr(detection, "tracking_id", ""))
    return _changed(detection, results=results, bbox=box, id=track)


def _changed(message: Any, **fields: Any) -> SimpleNamespace:
    """A copy of a message of rclpy or rosbags, with more or other fields."""
    names = getattr(message, "__dataclass_fields__", None) or message.get_fields_and_field_types()
    return SimpleNamespace(**{name: getattr(message, name) for name in names} | fields)


@cache
def _foxy_store() -> Typestore:
    texts = {name: text for name, text in foreign_definitions().items() if name.startswith("vision_msgs/")}
    texts |= {f"vision_msgs/msg/{name}": fields.replace(", ", "\n") for name, fields in _FOXY.items()}
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in texts.items():
        store.register(get_types_from_msg(text, name))
    return store
