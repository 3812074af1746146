"""Whether the matrices of a CameraInfo can belong to an image of its size."""

import math
from typing import NamedTuple

from traj_predictor.core.arrays import Floats

_FOCAL_RANGE = (0.08, 100.0)  # in image widths: a view of 162° to 0.6°
_MOST_STRETCH = 3.0  # of one focal length over the other; a wide image that was resized to a square has 1.8
_OFF_CENTRE = 0.15  # of the width. An image may be cropped to the road, so the height alone says little
_BOTH_OFF_CENTRE = 0.095  # of the width and of the height, as when the image was resized
_MOST_ZOOM = 1.3  # between K and P, for a lens without distortion
_MOST_TURN = math.radians(5)  # by R
_RECALIBRATE = "calibrate the camera at the size that it publishes"


class Pinhole(NamedTuple):
    """K or P, in pixels."""

    name: str
    fx: float
    fy: float
    cx: float
    cy: float

    @classmethod
    def of(cls, name: str, matrix: Floats) -> "Pinhole":
        """From its (3, 3) or (3, 4) matrix."""
        (fx, _, cx), (_, fy, cy) = matrix[:2, :3].tolist()
        return cls(name, fx, fy, cx, cy)

    @property
    def is_unset(self) -> bool:
        """Drivers without a calibration send zeros, or ones."""
        return self.fx in (0, 1) or self.fy in (0, 1)


def impossibility(pinhole: Pinhole, size: tuple[int, int]) -> str:
    """Why no camera with images of this width and height has it; empty if one may."""
    name, fx, fy, cx, cy = pinhole
    width, height = size
    low, high = (share * width for share in _FOCAL_RANGE)
    if not (low < fx < high and fx / _MOST_STRETCH < fy < fx * _MOST_STRETCH):
        return (
            f"{name} has focal lengths of {fx:g} and {fy:g} for {width} x {height} pixels, so it is not "
            f"used: give them in pixels, or {_RECALIBRATE}"
        )
    if not (0 < cx < width and 0 < cy < height):
        return f"{_principal_point(pinhole, size)} lies outside, so it is not used: {_resize_advice(pinhole)}"
    return ""


def off_centre(pinhole: Pinhole, size: tuple[int, int]) -> str:
    """Why it is probably for another width and height; empty if it fits these."""
    x, y = pinhole.cx / size[0] - 0.5, pinhole.cy / size[1] - 0.5
    if abs(x) > _OFF_CENTRE or (x * y > 0 and min(abs(x), abs(y)) > _BOTH_OFF_CENTRE):
        return f"{_principal_point(pinhole, size)} is far from the middle: {_resize_advice(pinhole)}"
    return ""


def disagreement(raw: Pinhole, projection: Pinhole) -> str:
    """For a lens without distortion, whose K and P must be alike; empty if they are."""
    if 1 / _MOST_ZOOM < raw.fx / projection.fx < _MOST_ZOOM:
        return ""
    return (
        f"K and P have focal lengths of {raw.fx:g} and {projection.fx:g}, though D is zero: set "
        f"camera.rectified to true if P is right and to false if K is, and {_RECALIBRATE}"
    )


def turn(rectification: Floats) -> str:
    """For a (3, 3) R, which is not applied; empty if that hardly matters."""
    if not rectification.any() or not rectification[2, 2] < math.cos(_MOST_TURN):
        return ""
    angle = math.degrees(math.acos(max(rectification[2, 2], -1)))
    return (
        f"R turns the rectified image by {angle:.0f}°, which is not applied: "
        "give the boxes a frame in TF that looks where that image does"
    )


def _principal_point(pinhole: Pinhole, size: tuple[int, int]) -> str:
    return (
        f"in {size[0]} x {size[1]} pixels, {pinhole.name}'s principal point ({pinhole.cx:g}, {pinhole.cy:g})"
    )


def _resize_advice(pinhole: Pinhole) -> str:
    if min(pinhole.cx, pinhole.cy) <= 1:
        return f"give {pinhole.name} row by row and in pixels, or {_RECALIBRATE}"
    return (
        f"if it is for another size, such as about {2 * pinhole.cx:.0f} x {2 * pinhole.cy:.0f}, set "
        f"camera.calibrated_size to that, or {_RECALIBRATE}"
    )
