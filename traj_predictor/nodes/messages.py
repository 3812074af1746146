"""rclpy's message classes, found and filled at run time."""

import array
import importlib
from functools import cache
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from traj_predictor.core.errors import MessageError
from traj_predictor.io.fields import Fields, Outgoing


@cache
def message_class(name: str) -> Any:
    """The class of a type such as `nav_msgs/msg/Odometry`. Raises ImportError if it is not installed."""
    package, *_, kind = name.split("/")
    found = getattr(importlib.import_module(f"{package}.msg"), kind, None)
    if found is None:
        raise ImportError(f"{package} has no message {kind}")
    return found


def to_message(outgoing: Outgoing) -> Any:
    """The message, ready to publish."""
    if isinstance(outgoing.fields, bytes):
        return outgoing.fields
    return _filled(message_class(outgoing.type)(), outgoing.fields)


def from_bytes(name: str, data: bytes) -> Any:
    """The message of that type. Raises `MessageError`."""
    try:
        return deserialize_message(data, message_class(name))
    except (RuntimeError, ValueError) as error:
        raise MessageError(f"its bytes are no {name}") from error


def _filled(message: Any, fields: Fields) -> Any:
    for name, value in fields.items():
        if isinstance(value, dict):
            _filled(getattr(message, name), value)
            continue
        if isinstance(value, np.ndarray) and isinstance(empty := getattr(message, name), array.array):
            # rclpy checks anything but an array.array element by element.
            value = array.array(empty.typecode, value.astype(empty.typecode, copy=False).tobytes())
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            item = message_class(message.get_fields_and_field_types()[name].removeprefix("sequence<")[:-1])
            value = [_filled(item(), each) for each in value]
        setattr(message, name, value)
    return message
