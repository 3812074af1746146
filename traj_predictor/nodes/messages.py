"""rclpy's message classes, found, checked and filled at run time."""

import array
import importlib
from functools import cache
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from rosbags.interfaces import Nodetype

from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.io.definitions import typestore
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
        raise MessageError(f"cannot deserialise the message as {name}") from error


def _filled(message: Any, fields: Fields) -> Any:
    for name, value in fields.items():
        if isinstance(value, dict):
            _filled(getattr(message, name), value)
            continue
        if isinstance(value, np.ndarray) and isinstance(empty := getattr(message, name), array.array):
            # rclpy checks anything but an array.array element by element.
            value = array.array(empty.typecode, value.astype(empty.typecode, copy=False).tobytes())
        elif isinstance(value, np.ndarray) and isinstance(empty, list):  # such as bool[]
            value = value.tolist()
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            item = message_class(message.get_fields_and_field_types()[name].removeprefix("sequence<")[:-1])
            value = [_filled(item(), each) for each in value]
        setattr(message, name, value)
    return message


def check_layout(name: str) -> None:
    """Refuse a type that is missing, has other fields, or bounds a list, as Autoware's did until 2023."""
    package = name.partition("/")[0]
    try:
        installed = message_class(name).get_fields_and_field_types()
    except ImportError as error:
        raise InputError(f"cannot publish {name}: install and source {package}") from error
    fields: list[tuple[str, Any]] = typestore(name).fielddefs[name][1]
    if list(installed) != [field for field, _ in fields]:
        raise InputError(f"the installed {name} has unsupported fields: {', '.join(installed)}")
    for field, (kind, detail) in fields:
        if kind == Nodetype.SEQUENCE:
            if "," in installed[field] or not installed[field].startswith("sequence<"):
                raise InputError(
                    f"the installed {name} bounds `{field}` ({installed[field]}), too few for our paths: "
                    f"update {package}"
                )
            kind, detail = detail[0]
        if kind == Nodetype.NAME and str(detail).startswith(package):
            check_layout(str(detail))
