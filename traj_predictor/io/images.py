"""Images to and from sensor_msgs, through cv_bridge where it imports and else rosbags-image."""

import io
from contextlib import redirect_stderr, suppress
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.camera import Image
from traj_predictor.core.errors import MessageError
from traj_predictor.io._image_size import compressed_size
from traj_predictor.io.fields import Outgoing, frame_name, header, picture_size, stamp_of

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"

_JPEG_QUALITY = 90


def read_image(message: Any) -> Image:
    """An Image or a CompressedImage, not yet decoded."""
    compressed = hasattr(message, "format")
    size = compressed_size(memoryview(message.data)) if compressed else (message.width, message.height)
    decode = partial(_decode_compressed if compressed else _decode_raw, message)
    return Image(stamp_of(message), frame_name(message.header.frame_id), picture_size(*size), decode)


def image_message(pixels: Pixels, stamp: int, frame: str, *, compressed: bool = False) -> Outgoing:
    """(height, width, 3) RGB as an Image, or as a JPEG."""
    if compressed:
        import cv2

        _, data = cv2.imencode(
            ".jpg", cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR), [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY]
        )
        return Outgoing(
            COMPRESSED_IMAGE, {"header": header(stamp, frame), "format": "jpeg", "data": data.ravel()}
        )
    height, width, _ = pixels.shape
    shape = {"height": height, "width": width, "encoding": "rgb8", "step": 3 * width}
    return Outgoing(
        IMAGE, {"header": header(stamp, frame), **shape, "data": np.ascontiguousarray(pixels).ravel()}
    )


def _decode_compressed(message: Any) -> Pixels:
    import cv2  # here, so that a node that never decodes an image does not load it

    flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
    pixels = None
    with suppress(cv2.error):
        pixels = cv2.imdecode(np.frombuffer(message.data, np.uint8), flags)
    if pixels is None:
        raise MessageError(f"OpenCV cannot decode its data (format '{message.format}')")
    return np.asarray(cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB), np.uint8)


def _decode_raw(message: Any) -> Pixels:
    from rosbags.image.image import image_to_cvimage, to_cvtype

    # Drivers write 8UC3 for what OpenCV gave them, and UVC cameras name YUY2 in two ways.
    encoding = {"8UC3": "bgr8", "8UC1": "mono8", "yuyv": "yuv422_yuy2"}.get(
        message.encoding, message.encoding
    )
    try:
        _, _, kind, channels = to_cvtype(encoding)
    except Exception as error:  # the library's errors share no narrower base
        raise MessageError(f"its encoding '{message.encoding}' is unknown") from error
    row = message.width * channels * np.dtype(kind).itemsize
    step, data = message.step or row, np.frombuffer(message.data, np.uint8)
    if step < row or len(data) < step * message.height:
        raise MessageError(
            f"its {len(data)} bytes are too few for {message.width} x {message.height} in {encoding}"
        )
    # Not every version of the two libraries honours `step`, so they get rows without padding.
    rows = np.ascontiguousarray(data[: step * message.height].reshape(-1, step)[:, :row])
    packed: Any = SimpleNamespace(
        height=message.height,
        width=message.width,
        encoding=encoding,
        is_bigendian=message.is_bigendian,
        step=row,
        data=rows.ravel(),
    )
    bridge = _cv_bridge()
    try:
        pixels = bridge.imgmsg_to_cv2(packed, "rgb8") if bridge else image_to_cvimage(packed, "rgb8")
    except Exception as error:
        raise MessageError(f"its encoding '{message.encoding}' cannot be turned into colour") from error
    return np.asarray(pixels, np.uint8)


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
