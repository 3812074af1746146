"""The last few images, for tracks that arrive after their image."""

import math
from collections import deque

from traj_predictor.core.camera import Image

NEAR_ENOUGH_TO_SHOW = 100_000_000  # ns; to draw on, an image that is a frame off is better than none
_CAPACITY = 15
_TOLERANCE = 2_000_000  # ns


class ImageQueue:
    """Looks images up by their stamp."""

    def __init__(self) -> None:
        self._images: deque[Image] = deque(maxlen=_CAPACITY)

    def add(self, image: Image) -> None:
        self._images.append(image)

    def clear(self, after: float = -math.inf) -> None:
        """Let go of all images, or of those `after` a stamp."""
        self._images = deque((image for image in self._images if image.stamp <= after), _CAPACITY)

    def offset(self, stamp: int) -> float | None:
        """Seconds from `stamp` to the nearest image's; None if there is no image."""
        return min(((image.stamp - stamp) * 1e-9 for image in self._images), key=abs, default=None)

    def find(self, stamp: int, tolerance: int = _TOLERANCE) -> Image | None:
        """The image with this stamp, to within `tolerance` ns. Those before it are let go."""
        image = min(reversed(self._images), key=lambda image: abs(image.stamp - stamp), default=None)
        if image is None or abs(image.stamp - stamp) > tolerance:
            return None
        while self._images[0] is not image:
            self._images.popleft()
        return image
