"""Smooth, translucent drawing on an RGB image."""

import cv2
import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.viz.colours import Colour

_SUBPIXEL_BITS = 4
_FARTHEST = 2e4  # px; OpenCV's fixed point overflows not far beyond


class Canvas:
    """Points are (P, 2) x and y in pixels. Line widths and text grow with the image."""

    def __init__(self, pixels: Pixels) -> None:
        self.pixels = pixels
        self._scale = max(np.sqrt(pixels.shape[0] * pixels.shape[1]) / 900, 0.8)

    def line(self, points: Floats, colour: Colour, width: float = 1, opacity: float = 1) -> None:
        """An open line through the points."""
        self._shape(points, colour, opacity, max(round(width * self._scale), 1))

    def box(self, corners: Floats, colour: Colour, width: float = 1, opacity: float = 1) -> None:
        """The outline of (4,) corners."""
        self.line(corners[[0, 1, 2, 1, 2, 3, 0, 3, 0, 1]].reshape(5, 2), colour, width, opacity)

    def fill(self, points: Floats, colour: Colour, opacity: float = 1) -> None:
        """The polygon with these corners."""
        self._shape(points, colour, opacity, None)

    def ellipse(self, centre: Floats, axes: Floats, colour: Colour, opacity: float = 1) -> None:
        """Filled. The columns of the (2, 2) `axes` are its half axes."""
        angles = np.linspace(0, 2 * np.pi, 32)
        self.fill(centre + np.stack([np.cos(angles), np.sin(angles)], 1) @ axes.T, colour, opacity)

    def dot(self, centre: Floats, colour: Colour, radius: float = 3, opacity: float = 1) -> None:
        """A filled circle."""
        self.ellipse(centre, np.eye(2) * radius * self._scale, colour, opacity)

    def text(self, text: str, at: Floats | tuple[float, float], colour: Colour) -> None:
        """With its lower left corner just above the point, on a dark plate."""
        font, size = cv2.FONT_HERSHEY_SIMPLEX, 0.45 * self._scale
        (width, height), _ = cv2.getTextSize(text, font, size, 1)
        x, y = np.clip(at, -_FARTHEST, _FARTHEST).astype(int) - (0, 5)
        plate = np.array([(-2, 3), (width + 2, 3), (width + 2, -height - 2), (-2, -height - 2)], float)
        self.fill(plate + np.array((x, y)), (0, 0, 0), 0.55)
        cv2.putText(self.pixels, text, (int(x), int(y)), font, size, colour, 1, cv2.LINE_AA)

    def _shape(self, points: Floats, colour: Colour, opacity: float, width: int | None) -> None:
        points = np.clip(points, -_FARTHEST, _FARTHEST)
        margin = (width or 0) + 2
        left, top = np.maximum(points.min(0) - margin, 0).astype(int)
        right, bottom = np.maximum(points.max(0) + margin, 0).astype(int)
        region = self.pixels[top:bottom, left:right]
        if not region.size:
            return
        layer, fixed = region.copy(), np.round((points - (left, top)) * 2**_SUBPIXEL_BITS).astype(np.int32)
        if width is None:
            cv2.fillPoly(layer, [fixed], colour, cv2.LINE_AA, _SUBPIXEL_BITS)
        else:
            cv2.polylines(layer, [fixed], False, colour, width, cv2.LINE_AA, _SUBPIXEL_BITS)
        region[:] = cv2.addWeighted(layer, opacity, region, 1 - opacity, 0)
