"""Binary masks as outlines."""

import cv2
import numpy as np

from traj_predictor.core.arrays import Bools, Floats

_OUTLINE_TOLERANCE = 1.0  # px


def box_and_outline(mask: Bools) -> tuple[Floats, Floats] | None:
    """The (4,) corners and the (P, 2) outline of a (height, width) mask, in pixels; None if it is empty."""
    pixels = np.ascontiguousarray(mask, np.uint8)
    parts = cv2.findContours(pixels, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    if not parts:
        return None
    left, top, width, height = cv2.boundingRect(pixels)
    simplified = [cv2.approxPolyDP(part, _OUTLINE_TOLERANCE, closed=True)[:, 0] + 0.5 for part in parts]
    return np.array([left, top, left + width, top + height], float), joined(simplified)


def joined(parts: list[Floats]) -> Floats:
    """(P, 2): one outline around the same area as several (P, 2) polygons, bridged by lines of no width."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([piece for part in parts for piece in (part, part[:1], parts[0][:1])])
