"""Images to and from sensor_msgs."""

from functools import partial
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.camera import Image
from traj_predictor.io._compressed_pixels import open_compressed
from traj_predictor.io._raw_pixels import raw_pixels
from traj_predictor.io.fields import Outgoing, frame_name, header, picture_size, stamp_of

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"

_JPEG_QUALITY = 90


def read_image(message: Any) -> Image:
    """An Image or a CompressedImage, not yet decoded."""
    if hasattr(message, "format"):
        size, decode = open_compressed(message)
    else:
        size, decode = (message.width, message.height), partial(raw_pixels, message)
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
