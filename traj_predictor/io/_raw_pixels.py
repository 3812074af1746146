"""The rows of a sensor_msgs/Image as RGB, through cv_bridge where it imports and else rosbags-image.

Those two differ in padding, byte order and the names that they know. So both get unpadded 8-bit rows, under a
name that each of their versions has. Neither reads planar YUV, which goes to OpenCV.
"""

import io
import re
from contextlib import redirect_stderr
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.errors import MessageError

BAYER_PATTERNS = ("bayer_rggb", "bayer_bggr", "bayer_gbrg", "bayer_grbg")

_CHANNELS = {"mono": 1, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4, **dict.fromkeys(BAYER_PATTERNS, 1)}
# Each packed encoding's 8-bit form, its channels, and their bytes. Drivers say 8UC3 for OpenCV's BGR.
_PACKED = {
    **{
        f"{name}{8 * size}": (f"{name}8", count, size) for name, count in _CHANNELS.items() for size in (1, 2)
    },
    "8uc1": ("mono8", 1, 1),
    "8uc3": ("bgr8", 3, 1),
    "8uc4": ("bgra8", 4, 1),
    **dict.fromkeys(("uyvy", "yuv422"), ("yuv422", 2, 1)),
    **dict.fromkeys(("yuyv", "yuv422_yuy2"), ("yuv422_yuy2", 2, 1)),
}
_PLANAR = {"nv12": 1.5, "nv21": 1.5, "nv24": 3.0}  # bytes per pixel
_PLAIN_NUMBERS = re.compile(r"(8|16|32|64)[usf](c\d*)?")
_PAGE = 4096  # bytes; a driver may round its buffer up to this
# From Y, U, V and 1 to RGB by BT.601 with limited range, as OpenCV has it for the other YUV encodings.
_YUV_TO_RGB = np.array([[1.164, 0, 1.596, -222.9], [1.164, -0.391, -0.813, 135.5], [1.164, 2.018, 0, -276.9]])


def raw_pixels(image: Any) -> Pixels:
    """(height, width, 3) RGB, from the fields of an Image. Raises `MessageError`."""
    encoding = image.encoding.strip().lower()
    if encoding in _PLANAR:
        return _planar_pixels(image, encoding)
    if encoding not in _PACKED:
        refuse_plain_numbers(image.encoding)
        raise MessageError(f"its encoding '{image.encoding}' is unknown")
    encoding, channels, size = _PACKED[encoding]
    if channels == 2 and image.width % 2:
        raise MessageError(f"its encoding '{image.encoding}' needs an even width, not {image.width}")
    rows = unpadded_rows(image, image.width * channels * size, image.height)
    # Of 16 bits, the upper 8 are used.
    rows = np.ascontiguousarray(rows[:, (0 if image.is_bigendian else size - 1) :: size])
    packed: Any = SimpleNamespace(
        height=image.height,
        width=image.width,
        encoding=encoding,
        is_bigendian=False,
        step=rows.shape[1],
        data=rows.ravel(),
    )
    from rosbags.image.image import image_to_cvimage  # here, since it loads OpenCV

    bridge = _cv_bridge()
    try:
        pixels = bridge.imgmsg_to_cv2(packed, "rgb8") if bridge else image_to_cvimage(packed, "rgb8")
    except Exception as error:  # the libraries' errors share no narrower base
        raise MessageError(f"its encoding '{image.encoding}' cannot be turned into colour") from error
    return np.asarray(pixels, np.uint8)


def refuse_plain_numbers(encoding: str) -> None:
    """Raises `MessageError` for an encoding such as 16UC1 or 32FC1, which has no scale of brightness."""
    if encoding.lower() not in _PACKED and _PLAIN_NUMBERS.fullmatch(encoding.lower()):
        raise MessageError(
            f"its encoding '{encoding}' holds depth or other numbers, not colour: use the colour image"
        )


def unpadded_rows(image: Any, length: int, count: int) -> Pixels:
    """(count, length) bytes, without the padding of the rows."""
    data = np.frombuffer(image.data, np.uint8)
    # Where the data has no room for padding, a wrong step does not matter.
    step = length if len(data) == length * count else image.step or length
    shape = f"{image.width} x {image.height} in {image.encoding}"
    if len(data) < max(step, length) * count:
        raise MessageError(f"its {len(data)} bytes are too few for {shape}, with a step of {step}")
    if step < length:
        raise MessageError(f"its step of {step} bytes is too short for {shape}")
    return data[: step * count].reshape(count, step)[:, :length]


def _planar_pixels(image: Any, encoding: str) -> Pixels:
    """A plane of Y, and then one of U and V in turns."""
    import cv2

    width, height = image.width, image.height
    if encoding != "nv24" and (width % 2 or height % 2):
        raise MessageError(f"its encoding '{image.encoding}' needs even sides, not {width} x {height}")
    rows = unpadded_rows(image, width, int(height * _PLANAR[encoding]))
    if (spare := len(image.data) - len(rows) * rows.strides[0]) >= _PAGE:
        raise MessageError(
            f"it has {spare} bytes too many for {width} x {height} in {image.encoding}, "
            "so the start of its colour plane is unknown"
        )
    if encoding != "nv24":
        conversion = cv2.COLOR_YUV2RGB_NV12 if encoding == "nv12" else cv2.COLOR_YUV2RGB_NV21
        return np.asarray(cv2.cvtColor(np.ascontiguousarray(rows), conversion), np.uint8)
    step = rows.strides[0]  # the rows of the second plane are twice as long
    chroma = np.frombuffer(image.data, np.uint8, 2 * step * height, step * height).reshape(height, step, 2)
    return np.asarray(cv2.transform(np.dstack([rows[:height], chroma[:, :width]]), _YUV_TO_RGB), np.uint8)


@cache
def _cv_bridge() -> Any:
    """A CvBridge, or None. Beside NumPy 2 its extension fails, with much noise and in several ways."""
    try:
        with redirect_stderr(io.StringIO()):
            from cv_bridge import CvBridge
            from cv_bridge.boost.cv_bridge_boost import cvtColor2  # noqa: F401
    except (ImportError, AttributeError, SystemError):
        return None
    return CvBridge()
