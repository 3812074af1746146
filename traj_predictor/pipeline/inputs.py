"""The inputs by name: which message types each takes, and how they become a stage's values."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from traj_predictor.core.errors import MessageError
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.io import box_messages, images, object_messages, sensor_messages
from traj_predictor.io._depth_images import read_depth
from traj_predictor.io._earlier_layouts import VISION_ARRAYS, foxy_message, in_current_layout
from traj_predictor.io._plan_messages import AUTOWARE_TRAJECTORY, PATH, read_autoware_trajectory, read_path
from traj_predictor.io._signal_messages import TRAFFIC_LIGHTS, TRAFFIC_SIGNALS, earlier_groups, read_signals
from traj_predictor.io.vision_cdr import read_vision_bytes
from traj_predictor.pipeline.settings import Settings
from traj_predictor.stages.stage import Value

_Reader = Callable[[Any, Settings], Any]


def _labelled(read: Callable[..., Value]) -> _Reader:
    return lambda message, settings: read(message, settings.labels)


_READERS: dict[str, dict[str, _Reader]] = {
    "boxes": {
        box_messages.VISION_BOXES: _labelled(box_messages.read_vision_boxes),
        box_messages.YOLO_BOXES: _labelled(box_messages.read_yolo_boxes),
        box_messages.TRACKED_BOXES: _labelled(box_messages.read_tracked_boxes),
    },
    "objects": {
        "vision_msgs/msg/Detection3DArray": _labelled(object_messages.read_vision_objects),
        object_messages.TRACKED_OBJECTS: _labelled(object_messages.read_autoware_objects),
        box_messages.YOLO_BOXES: _labelled(object_messages.read_yolo_objects),
        object_messages.GROUND_TRACKS: _labelled(object_messages.read_ground_tracks),
    },
    "image": dict.fromkeys(
        (images.IMAGE, images.COMPRESSED_IMAGE), lambda message, _: images.read_image(message)
    ),
    "depth": dict.fromkeys((images.IMAGE, images.COMPRESSED_IMAGE), lambda message, _: read_depth(message)),
    "camera_info": {
        sensor_messages.CAMERA_INFO: lambda message, settings: sensor_messages.read_camera_info(
            message, settings.camera.rectified, settings.camera.calibrated_size
        )
    },
    "odom": {
        sensor_messages.ODOMETRY: lambda message, settings: sensor_messages.read_odometry(
            message, settings.frames.base
        )
    },
    "signals": dict.fromkeys((TRAFFIC_LIGHTS, TRAFFIC_SIGNALS), lambda message, _: read_signals(message)),
    "plan": {
        PATH: lambda message, _: read_path(message),
        AUTOWARE_TRAJECTORY: lambda message, _: read_autoware_trajectory(message),
    },
    "tf": {sensor_messages.TF: lambda message, _: sensor_messages.read_transforms(message, static=False)},
    "tf_static": {
        sensor_messages.TF: lambda message, _: sensor_messages.read_transforms(message, static=True)
    },
}
_EARLIER_NAMES = {
    box_messages.YOLO_BOXES: "yolov8_msgs/msg/DetectionArray",
    object_messages.TRACKED_OBJECTS: "autoware_auto_perception_msgs/msg/TrackedObjects",
}
for _readers in _READERS.values():
    _readers |= {earlier: _readers[name] for name, earlier in _EARLIER_NAMES.items() if name in _readers}

INPUT_TYPES = {name: tuple(readers) for name, readers in _READERS.items()}
"""The message types of each input."""

READ_AS_BYTES = (*VISION_ARRAYS, TRAFFIC_LIGHTS)
"""The types for which `read_bytes` is faster than decoding, or knows more layouts."""


def read_values(name: str, message_type: str, message: Any, settings: Settings) -> Iterator[Value]:
    """What one message on the input `name` holds. Raises `MessageError`."""
    try:
        values = _READERS[name][message_type](in_current_layout(message_type, message), settings)
        yield from values if isinstance(values, Iterator) else [values]
    except AttributeError as error:
        cause = f"it has no field `{error.name}`, so it is of a version of {message_type.partition('/')[0]}"
        raise MessageError(f"{cause} that we do not read") from error
    except (TypeError, ValueError, KeyError) as error:
        raise MessageError(f"its fields are not those of the supported {message_type} ({error})") from error


def read_bytes(
    name: str, message_type: str, data: bytes, decode: Callable[[], Any], settings: Settings
) -> Iterable[Value]:
    """`read_values` for a serialised message. `decode` gives the message, and is called only if needed."""
    fast = message_type == box_messages.VISION_BOXES
    if fast and (tracks := read_vision_bytes(data, settings.labels)) is not None:
        return [tracks]
    earlier = foxy_message(message_type, data) or earlier_groups(message_type, data)
    return read_values(name, message_type, earlier or decode(), settings)


def from_topic(value: Value, topic: str) -> Value:
    """The value, which if it holds tracks in metres now says where they came from."""
    return replace(value, source=topic) if isinstance(value, GroundTracks) else value
