"""Our own messages and the occupancy grid as CDR, straight from their fields.

rclpy and rosbags first build a message object and then walk it, which takes several times as long.
"""

import struct
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from rosbags.interfaces import Nodetype

from traj_predictor.io.definitions import _OUR_PACKAGE, typestore
from traj_predictor.io.fields import Outgoing

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
_GRID = "nav_msgs/msg/OccupancyGrid"  # the same in every release
_UNROTATED = ("orientation", "w")  # the one field whose default is 1
_count = struct.Struct("<I").pack


class _Field(NamedTuple):
    path: tuple[str, ...]  # through the nested messages
    dtype: np.dtype | None  # None for strings
    length: int | None  # 1 for a single value; None for a list that is led by its length
    single: bool


class _Buffer:
    """The parts are joined once, since heatmaps are large."""

    def __init__(self) -> None:
        self.parts: list[bytes | memoryview] = [_LITTLE_ENDIAN_CDR]
        self._size = 0

    def add(self, part: bytes | memoryview, alignment: int) -> None:
        """CDR aligns each number to its own size."""
        padding = -self._size % alignment
        self.parts += bytes(padding), part
        self._size += padding + len(part)


def serialized(message: Outgoing) -> bytes | None:
    """None for any other type, whose layout may differ between ROS releases."""
    if isinstance(message.fields, bytes):
        return message.fields
    if (layout := layout_of(message.type)) is None:
        return None
    data = _Buffer()
    for path, dtype, length, single in layout:
        value: Any = message.fields
        for name in path:
            value = None if value is None else value.get(name)
        if dtype is None:
            texts = [value or ""] if single else value or []
            joined = b"".join([*map(_padded_text, texts[:-1]), *map(_text, texts[-1:])])
            data.add(joined if single else _count(len(texts)) + joined, 4)
            continue
        numbers = np.ascontiguousarray(
            np.full(length or 0, path[-2:] == _UNROTATED) if value is None else value, dtype
        )
        if length is None:
            data.add(_count(numbers.size), 4)
        elif numbers.size != length:
            raise ValueError(f"{'.'.join(path)} of {message.type} takes {length} values, not {numbers.size}")
        if numbers.size:
            data.add(numbers.data.cast("B"), dtype.itemsize)
    return b"".join(data.parts)


@cache
def layout_of(name: str) -> list[_Field] | None:
    """The plain fields of such a type, in their order; None for any other."""
    known = name.startswith(f"{_OUR_PACKAGE}/") or name == _GRID
    return list(_fields(name, name, ())) if known else None


def _fields(outer: str, name: str, path: tuple[str, ...]) -> Iterator[_Field]:
    fields: list[tuple[str, Any]] = typestore(outer).fielddefs[name][1]
    for field, (node, detail) in fields:
        if node == Nodetype.NAME:
            yield from _fields(outer, detail, (*path, field))
            continue
        single = node == Nodetype.BASE
        kind = detail[0] if single else detail[0][1][0]
        length = 1 if single else detail[1] if node == Nodetype.ARRAY else None
        yield _Field(
            (*path, field), None if kind == "string" else np.dtype(kind).newbyteorder("<"), length, single
        )


def _text(text: str) -> bytes:
    encoded = text.encode()
    return _count(len(encoded) + 1) + encoded + b"\0"


@lru_cache(maxsize=4096)  # ids and labels come again with every frame
def _padded_text(text: str) -> bytes:
    encoded = _text(text)
    return encoded + bytes(-len(encoded) % 4)
