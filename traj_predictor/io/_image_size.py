"""The size of a compressed picture, from its head. That takes microseconds, however large it claims to be."""

import struct

from traj_predictor.core.errors import MessageError

_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_TIFF_WIDTH, _TIFF_HEIGHT, _TIFF_SHORT = 256, 257, 3


def compressed_size(data: memoryview) -> tuple[int, int]:
    """Width and height in pixels. Raises `MessageError`."""
    try:
        if data[:4] == b"\x89PNG" and data[12:16] == b"IHDR":
            return struct.unpack_from(">II", data, 16)
        if data[:2] == b"\xff\xd8":
            return _jpeg_size(data)
        if data[:4] in (b"II*\0", b"MM\0*"):
            return _tiff_size(data, "<" if data[:2] == b"II" else ">")
        if data[:2] == b"BM":
            width, height = struct.unpack_from("<ii", data, 18)
            return width, abs(height)
        if data[:4] == b"RIFF" and data[8:12] == b"WEBP":
            return _webp_size(data)
    except (IndexError, struct.error):
        raise MessageError("its data is cut short") from None
    raise MessageError("its data is no picture in JPEG, PNG, TIFF, BMP or WebP")


def _jpeg_size(data: memoryview) -> tuple[int, int]:
    at = 2
    while data[at] == 0xFF and data[at + 1] >= 0xC0 and not 0xD0 <= data[at + 1] <= 0xDA:
        if data[at + 1] in _JPEG_FRAMES:
            height, width = struct.unpack_from(">HH", data, at + 5)
            return width, height
        at += 1 if data[at + 1] == 0xFF else 2 + struct.unpack_from(">H", data, at + 2)[0]
    raise MessageError("its JPEG header is damaged")


def _tiff_size(data: memoryview, order: str) -> tuple[int, int]:
    (start,) = struct.unpack_from(f"{order}I", data, 4)
    sides = {_TIFF_WIDTH: 0, _TIFF_HEIGHT: 0}
    for at in range(start + 2, start + 12 * struct.unpack_from(f"{order}H", data, start)[0], 12):
        tag, kind = struct.unpack_from(f"{order}HH", data, at)
        if tag in sides:
            (side,) = struct.unpack_from(order + ("H" if kind == _TIFF_SHORT else "I"), data, at + 8)
            sides[tag] = max(sides[tag], side)
    return sides[_TIFF_WIDTH], sides[_TIFF_HEIGHT]


def _webp_size(data: memoryview) -> tuple[int, int]:
    if data[12:16] == b"VP8X":
        return int.from_bytes(data[24:27], "little") + 1, int.from_bytes(data[27:30], "little") + 1
    if data[12:16] == b"VP8L":
        (bits,) = struct.unpack_from("<I", data, 21)
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    width, height = struct.unpack_from("<HH", data, 26)
    return width & 0x3FFF, height & 0x3FFF
