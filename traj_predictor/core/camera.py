"""A camera's images and its calibration."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from traj_predictor.core.arrays import Floats, Pixels

DISTORTION_MODELS = ("plumb_bob", "rational_polynomial", "equidistant")
_MAX_ANGLE = np.radians(85)  # from the optical axis; a pinhole cannot show more
_TANGENTIAL_ROUNDS = 3


@dataclass(frozen=True)
class Image:
    """One image, which is decoded only when its pixels are needed."""

    stamp: int  # ns
    frame: str
    size: tuple[int, int]  # width and height in pixels
    decode: Callable[[], Pixels]  # (height, width, 3) RGB; may raise `MessageError`


@dataclass(frozen=True)
class DepthImage:
    """Distances along the optical axis, which are decoded only when they are needed."""

    stamp: int  # ns
    frame: str
    decode: Callable[[], Floats]  # (height, width) m; not above 0 where unknown. May raise `MessageError`


@dataclass(frozen=True)
class Lens:
    """Between pixels and rays. A ray is (x / z, y / z) in the optical frame."""

    focal: tuple[float, float]  # px
    centre: tuple[float, float]  # px
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()  # as in CameraInfo

    @property
    def distorts(self) -> bool:
        """False for a pinhole."""
        return self.model == "equidistant" or any(self.distortion)

    def pixels(self, rays: Floats) -> Floats:
        """(..., 2) rays to pixels."""
        if self.distorts:
            ideal, bent = self._radii
            rays = _rescaled(rays, ideal, bent) + self._tangential(rays)
        return rays * self.focal + self.centre

    def rays(self, pixels: Floats) -> Floats:
        """(..., 2) pixels to rays."""
        rays = seen = (pixels - self.centre) / self.focal
        if self.distorts:
            ideal, bent = self._radii
            rays = _rescaled(seen, bent, ideal)
            for _ in range(_TANGENTIAL_ROUNDS):
                rays = _rescaled(seen - self._tangential(rays), bent, ideal)
        return rays

    @cached_property
    def _radii(self) -> tuple[Floats, Floats]:
        """A table of ideal and distorted radii. It ends where the polynomial would fold back."""
        angle = np.linspace(0, _MAX_ANGLE, 2048)
        ideal, k = np.tan(angle), [*self.distortion, *[0.0] * 8]
        if self.model == "equidistant":
            bent = angle * np.polyval([k[3], k[2], k[1], k[0], 1], angle**2)
        else:
            with np.errstate(all="ignore"):
                bent = (
                    ideal
                    * np.polyval([k[4], k[1], k[0], 1], ideal**2)
                    / np.polyval([k[7], k[6], k[5], 1], ideal**2)
                )
        rising = np.append(np.diff(bent) > 0, False)
        end = max(int(np.argmin(rising)) + 1, 2)
        return ideal[:end], bent[:end]

    def _tangential(self, rays: Floats) -> Floats:
        if self.model == "equidistant" or not any(self.distortion[2:4]):
            return np.zeros(2)
        p1, p2 = [*self.distortion, 0.0][2:4]
        x, y = np.moveaxis(np.clip(rays, -self._radii[0][-1], self._radii[0][-1]), -1, 0)
        return np.stack(
            [2 * p1 * x * y + p2 * (3 * x * x + y * y), p1 * (x * x + 3 * y * y) + 2 * p2 * x * y], -1
        )


@dataclass(frozen=True)
class Camera:
    """What a CameraInfo says."""

    frame: str
    size: tuple[int, int]  # width and height in pixels
    lens: Lens | None  # None if it is uncalibrated, or its calibration is impossible
    fault: str = ""  # what is impossible or unlikely in the calibration, and the fix

    def lens_at(self, size: tuple[int, int]) -> Lens | None:
        """The lens for the same image scaled to another size."""
        if self.lens is None or size == self.size:
            return self.lens
        x, y = size[0] / self.size[0], size[1] / self.size[1]
        (fx, fy), (cx, cy) = self.lens.focal, self.lens.centre
        return replace(self.lens, focal=(fx * x, fy * y), centre=(cx * x, cy * y))


def _rescaled(points: Floats, radii: Floats, new_radii: Floats) -> Floats:
    """Move (..., 2) points along their radius by a table, and in proportion beyond its end."""
    radius = np.clip(np.hypot(points[..., 0], points[..., 1]), 1e-9, radii[-1])
    return points * (np.interp(radius, radii, new_radii) / radius)[..., None]
