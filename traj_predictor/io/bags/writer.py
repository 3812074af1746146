"""Writing ROS 2 bags that `ros2 bag play` accepts, from Humble on."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

import numpy as np
from rosbags.interfaces import (
    Connection,
    Nodetype,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys.store import Typestore

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import whole_output
from traj_predictor.io._own_cdr import serialized
from traj_predictor.io.bags.reader import STORAGE_OF_SUFFIX
from traj_predictor.io.definitions import typestore
from traj_predictor.io.fields import Fields, Outgoing

_METADATA_VERSION: Final = 8  # Humble cannot read the QoS of version 9
_FOREVER = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL,
    _FOREVER, _FOREVER, QosLiveliness.AUTOMATIC, _FOREVER, False,
)  # fmt: skip
_EMPTY = {"string": "", "bool": False, "float32": 0.0, "float64": 0.0}


class BagWriter:
    """Appends messages to an open bag."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._topics: dict[str, tuple[Connection, Typestore]] = {}

    def write(self, topic: str, time: int, message: Outgoing) -> None:
        """Record a message at `time` ns."""
        if topic not in self._topics:
            store = typestore(message.type)
            profiles = [_LATCHED] if topic.endswith("/tf_static") else []
            connection = self._writer.add_connection(
                topic, message.type, typestore=store, offered_qos_profiles=profiles
            )
            self._topics[topic] = connection, store
        connection, store = self._topics[topic]
        data: bytes | memoryview | None = serialized(message)
        if data is None:
            assert isinstance(message.fields, dict)
            data = store.serialize_cdr(build(store, message.type, message.fields), message.type)
        self._writer.write(connection, time, data)


@contextmanager
def bag_writer(path: Path, storage: str) -> Iterator[BagWriter]:
    """A bag's folder with `mcap` or `sqlite3` storage; or one file, if the name ends in .mcap or .db3."""
    single = STORAGE_OF_SUFFIX.get(path.suffix)
    if path.exists() and not (path.is_dir() and not single and not any(path.iterdir())):
        raise InputError(f"{path} already exists: remove it, or choose another path")
    with whole_output(path) as draft:
        folder = draft.with_name("bag") if single else draft
        try:
            with Writer(
                folder, version=_METADATA_VERSION, storage_plugin=StoragePlugin[(single or storage).upper()]
            ) as writer:
                yield BagWriter(writer)
        except sqlite3.Error as error:
            raise InputError(f"cannot write {path}: {error}") from error
        if single:
            next(folder.glob(f"*{path.suffix}")).rename(draft)


def build(store: Typestore, name: str, fields: Fields) -> Any:
    """A rosbags message."""
    values = {field: _value(store, kind, fields.get(field)) for field, kind in store.fielddefs[name][1]}
    return store.types[name](**values)


def _value(store: Typestore, kind: Any, given: Any) -> Any:
    node, detail = kind
    if node == Nodetype.NAME:
        unrotated = {"w": 1.0} if detail == "geometry_msgs/msg/Quaternion" else {}
        return build(store, detail, given or unrotated)
    if node == Nodetype.BASE:
        return _EMPTY.get(detail[0], 0) if given is None else given
    item, length = detail
    if item[0] == Nodetype.NAME:
        return [_value(store, item, each) for each in given or ()]
    if item[1][0] == "string":
        return given or []
    if given is None:
        return np.zeros(length if node == Nodetype.ARRAY else 0, item[1][0])
    return np.asarray(given, item[1][0])
