"""Depth from sensor_msgs: millimetres as 16 bits or metres as floats (REP 118), raw or compressed."""

import struct
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import DepthImage
from traj_predictor.core.errors import MessageError
from traj_predictor.io._compressed_pixels import zstd_data, zstd_parts
from traj_predictor.io._image_size import compressed_size
from traj_predictor.io._raw_pixels import unpadded_rows
from traj_predictor.io.fields import frame_name, picture_size, stamp_of

_ENCODINGS = {"16uc1": "u2", "32fc1": "f4"}
_ALSO_READ = {"mono16": "u2"}  # on a topic that the user names; infrared images have it too
_MILLIMETRE = np.float32(1e-3)
_HEAD = struct.Struct("<iff")  # of compressedDepth: a constant, and the two numbers of its inverse depth
_RVL_SIZE = struct.Struct("<II")


def holds_depth(message: Any) -> bool:
    """Whether an Image's or a CompressedImage's encoding is one of depth. Raises `MessageError`."""
    return _encoding(message) in _ENCODINGS


def read_depth(message: Any) -> DepthImage:
    """An Image or a CompressedImage, not yet decoded."""
    compressed = hasattr(message, "format")
    if _encoding(message) not in (*_ENCODINGS, *_ALSO_READ, *(("png", "tiff") if compressed else ())):
        raise MessageError(f"its encoding '{_encoding(message)}' is not depth, which is 16UC1 or 32FC1")
    decode = partial(_compressed if compressed else _raw, message)
    return DepthImage(stamp_of(message), frame_name(message.header.frame_id), decode)


def _encoding(message: Any) -> str:
    if not hasattr(message, "format"):
        name = message.encoding
    elif "zstd" in message.format.lower():
        name = zstd_parts(memoryview(message.data))[0]["encoding"]
    else:
        name = message.format.partition(";")[0]
    return str(name).strip().lower()


def _raw(image: Any) -> Floats:
    width, height = picture_size(image.width, image.height)
    kind = np.dtype("<>"[bool(image.is_bigendian)] + (_ENCODINGS | _ALSO_READ)[_encoding(image)])
    return _metres(np.ascontiguousarray(unpadded_rows(image, width * kind.itemsize, height)).view(kind))


def _compressed(message: Any) -> Floats:
    data, form = memoryview(message.data), message.format.lower()
    if "zstd" in form:
        fields, packed = zstd_parts(data)
        return _raw(SimpleNamespace(**fields, data=zstd_data(packed)))
    if "compresseddepth" not in form:
        return _metres(_from_file(data))
    if len(data) < _HEAD.size + _RVL_SIZE.size:
        raise MessageError(f"its {len(data)} bytes are too few for compressedDepth")
    values = (_from_rvl if "rvl" in form else _from_file)(data[_HEAD.size :])
    if _encoding(message) != "32fc1":
        return _metres(values)
    _, scale, offset = _HEAD.unpack_from(data)
    with np.errstate(all="ignore"):
        return np.where(values > 0, scale / (values.astype(np.float32) - offset), np.float32(0))


def _metres(values: np.ndarray) -> Floats:
    return values if values.dtype.kind == "f" else values * _MILLIMETRE


def _from_file(data: memoryview) -> np.ndarray:
    import cv2  # here, so that a node that never decodes an image does not load it

    picture_size(*compressed_size(data))
    values = None
    with suppress(cv2.error):
        values = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if values is None or values.ndim != 2 or values.dtype not in (np.uint16, np.float32):
        raise MessageError(
            "its data is not an image of one 16-bit channel: use the compressedDepth transport"
        )
    return values


def _from_rvl(data: memoryview) -> np.ndarray:
    """Wilson's RVL: in turns a count of zeros, and a count of other pixels with their differences."""
    width, height = picture_size(*_RVL_SIZE.unpack_from(data))
    numbers = _nibble_numbers(data[_RVL_SIZE.size :])
    heads, at, pixels = [], 0, 0
    while pixels < width * height and at + 1 < len(numbers):
        heads += [at, at + 1]
        pixels, at = pixels + numbers.item(at) + numbers.item(at + 1), at + 2 + numbers.item(at + 1)
    if pixels != width * height or at > len(numbers):
        raise MessageError(f"its RVL data does not hold {width} x {height} pixels")
    folded, values = np.delete(numbers[:at], heads), np.zeros(pixels, np.uint16)
    values[np.repeat(np.arange(len(heads)) % 2 == 1, numbers[heads])] = np.cumsum(
        (folded >> 1) ^ -(folded & 1)
    )
    return values.reshape(height, width)


def _nibble_numbers(data: memoryview) -> np.ndarray:
    """Each nibble has three bits of a number, the lowest first, and a fourth that says that more follow."""
    octets = np.frombuffer(data, "<u4", len(data) // 4).byteswap().view(np.uint8)
    nibbles = np.stack([octets >> 4, octets & 15], 1).ravel()
    ends = np.flatnonzero(nibbles < 8)
    starts = np.append(0, ends + 1)[:-1]
    numbers, longer = (nibbles[starts] & 7).astype(np.int64), np.arange(len(ends))
    for place in range(1, 11):
        longer = longer[ends[longer] >= starts[longer] + place]
        numbers[longer] |= (nibbles[starts[longer] + place] & 7).astype(np.int64) << 3 * place
    return numbers
