"""The data of a sensor_msgs/CompressedImage as RGB, for each transport of image_transport that uses it."""

import re
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.errors import MessageError
from traj_predictor.core.limits import MAX_MESSAGE_BYTES
from traj_predictor.io._image_size import compressed_size
from traj_predictor.io._raw_pixels import BAYER_PATTERNS, raw_pixels, refuse_plain_numbers
from traj_predictor.io._zstd import ZSTD_MAGIC, decompressed

# The image's first encoding, and the one that it was given for the codec, if that is another.
_FORMAT = re.compile(r"\s*(\w+)\s*;\s*\w+ compressed\s*(\w*)\s*")
_VIDEO = re.compile(r"h\.?26[456]|hevc|avc|av1|vp[89]|theora", re.IGNORECASE)
_ZSTD_HEAD = struct.Struct("<IIBII")  # height, width, is_bigendian, step, and the length of the encoding


def open_compressed(message: Any) -> tuple[tuple[int, int], Callable[[], Pixels]]:
    """Its width and height, and a function that decodes it. Both raise `MessageError`."""
    data, named = memoryview(message.data), f"its format '{message.format}'"
    if "compresseddepth" in message.format.lower():
        raise MessageError(f"{named} holds depth, not colour: use the colour image")
    if "zstd" in message.format.lower():
        fields, packed = zstd_parts(data)
        return (fields["width"], fields["height"]), partial(_zstd_pixels, fields, packed)
    try:
        return compressed_size(data), partial(_file_pixels, message)
    except MessageError as error:
        if _VIDEO.search(message.format):
            advice = "decode it with `ros2 run image_transport republish`, or use the raw image"
            raise MessageError(f"{named} is a video stream: {advice}") from error
        raise MessageError(f"{error} ({named})") from error


def _file_pixels(message: Any) -> Pixels:
    """A JPEG, a PNG or the like. OpenCV wrote it as if it were BGR or grey, whatever it held."""
    import cv2  # here, so that a node that never decodes an image does not load it

    named = _FORMAT.fullmatch(message.format)
    held = named[2] or named[1] if named else "bgr8"
    refuse_plain_numbers(held)
    mosaic = held.startswith(BAYER_PATTERNS)
    flags = cv2.IMREAD_ANYCOLOR if mosaic else cv2.IMREAD_COLOR  # either gives 8 bits
    pixels = None
    with suppress(cv2.error):
        pixels = cv2.imdecode(np.frombuffer(message.data, np.uint8), flags | cv2.IMREAD_IGNORE_ORIENTATION)
    if pixels is None:
        raise MessageError(f"OpenCV cannot decode its data (format '{message.format}')")
    if pixels.ndim == 2:
        shape = {"height": pixels.shape[0], "width": pixels.shape[1], "step": 0, "is_bigendian": False}
        return raw_pixels(SimpleNamespace(**shape, encoding=held.rstrip("816") + "8", data=pixels.ravel()))
    return np.asarray(pixels if held.startswith("rgb") else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB), np.uint8)


def zstd_parts(data: memoryview) -> tuple[dict[str, Any], memoryview]:
    """The fields of the Image that the zstd transport has packed, and its compressed data."""
    if len(data) >= _ZSTD_HEAD.size:
        height, width, is_bigendian, step, length = _ZSTD_HEAD.unpack_from(data)
        if (end := _ZSTD_HEAD.size + length) < len(data) and length < 64:
            encoding = bytes(data[_ZSTD_HEAD.size : end]).decode(errors="replace")
            shape = {"height": height, "width": width, "step": step, "is_bigendian": is_bigendian}
            return {**shape, "encoding": encoding}, data[end:]
    raise MessageError("its format is 'zstd', but its data does not begin as that of zstd_image_transport")


def _zstd_pixels(fields: dict[str, Any], packed: memoryview) -> Pixels:
    return raw_pixels(SimpleNamespace(**fields, data=zstd_data(packed)))


def zstd_data(packed: memoryview) -> bytes:
    """The Image's data. Despite its name, the transport has long used gzip."""
    if packed[:4] == ZSTD_MAGIC:
        return decompressed(packed)
    try:
        return zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(packed, MAX_MESSAGE_BYTES)
    except zlib.error as error:
        raise MessageError("its format is 'zstd', and its compressed bytes are damaged") from error
