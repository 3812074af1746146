"""Our own messages as CDR, straight from their fields.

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
_count = struct.Struct("<I").pack


class _Field(NamedTuple):
    path: tuple[str, ...]  # through the nested messages
    dtype: np.dtype | None  # None for strings
    length: int | None  # 1 for a single value; None for a list that is led by its length
    single: bool


def serialized(message: Outgoing) -> bytes | None:
    """None for a type of another package, whose layout may differ between ROS releases."""
    if isinstance(message.fields, bytes):
        return message.fields
    if (layout := layout_of(message.type)) is None:
        return None
    data = bytearray(_LITTLE_ENDIAN_CDR)
    for path, dtype, length, single in layout:
        value: Any = message.fields
        for name in path:
            value = None if value is None else value.get(name)
        if dtype is None:
            _add_texts(data, [value or ""] if single else value or [], counted=not single)
            continue
        numbers = np.ascontiguousarray(np.zeros(length or 0) if value is None else value, dtype)
        if length is None:
            data += _padding(data, 4) + _count(numbers.size)
        elif numbers.size != length:
            raise ValueError(f"{'.'.join(path)} of {message.type} takes {length} values, not {numbers.size}")
        if numbers.size:
            data += _padding(data, dtype.itemsize)
            data += numbers.data
    return bytes(data)


@cache
def layout_of(name: str) -> list[_Field] | None:
    """The plain fields of one of our types, in their order; None for any other type."""
    return list(_fields(name, name, ())) if name.startswith(f"{_OUR_PACKAGE}/") else None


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


def _padding(data: bytearray, size: int) -> bytes:
    """CDR aligns each number to its own size."""
    return bytes((len(_LITTLE_ENDIAN_CDR) - len(data)) % size)


def _add_texts(data: bytearray, texts: list[str], *, counted: bool) -> None:
    data += _padding(data, 4) + (_count(len(texts)) if counted else b"")
    if texts:
        data += b"".join(map(_padded_text, texts[:-1])) + _text(texts[-1])


def _text(text: str) -> bytes:
    encoded = text.encode()
    return _count(len(encoded) + 1) + encoded + b"\0"


@lru_cache(maxsize=4096)  # ids and labels come again with every frame
def _padded_text(text: str) -> bytes:
    encoded = _text(text)
    return encoded + bytes(-len(encoded) % 4)
