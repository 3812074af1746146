"""Generated depth of people made of ellipsoids, with the faults of a stereo camera like a RealSense."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Camera, Lens
from traj_predictor.core.poses import OPTICAL_TO_BODY, pose_matrix, quaternion

CAMERA = Camera("camera", (424, 240), Lens((305.0, 305.0), (212.0, 120.0)))
_BASELINE = 0.05 * 425  # m x px, of the stereo pair at its own resolution
_SUBPIXEL, _STEPS = 0.08, 32  # px of disparity: its noise, and the steps in one
_FARTHEST = 10.0  # m

# Each part's middle (ahead, left, up) and half axes, in metres for a body of 1.72 m.
STANDING = np.array(
    [
        (0, 0, 1.6, 0.1, 0.09, 0.12),
        (0, 0, 1.15, 0.14, 0.2, 0.38),
        *((0.03, side * 0.25, 1.1, 0.05, 0.05, 0.35) for side in (-1, 1)),
        *((side * 0.1, side * 0.11, 0.47, 0.09, 0.08, 0.47) for side in (-1, 1)),
    ]
)
CROUCHING = np.array(
    [
        (0.15, 0, 0.88, 0.1, 0.09, 0.12),
        (-0.05, 0, 0.55, 0.2, 0.2, 0.28),
        *((0.1, side * 0.16, 0.36, 0.26, 0.09, 0.1) for side in (-1, 1)),
        *((0.1, side * 0.16, 0.2, 0.08, 0.07, 0.2) for side in (-1, 1)),
    ]
)
CHILD = STANDING * 1.1 / 1.72


@dataclass(frozen=True)
class Person:
    """One body on the floor, in the robot's frame."""

    parts: Floats  # (K, 6)
    x: float  # m
    y: float
    heading: float = 0.0  # rad


def mounting(height: float, pitch: float) -> Floats:
    """(4, 4): the optical frame in the robot's, so many metres up and radians down."""
    return pose_matrix((0, 0, height), quaternion(0, pitch, 0)) @ OPTICAL_TO_BODY


def rendered(people: Sequence[Person], pose: Floats, wall: float) -> tuple[Floats, Floats]:
    """Exact (height, width) depth in metres, and each person's (N, 4) box. A wall stands at x = `wall`."""
    assert CAMERA.lens is not None
    width, height = CAMERA.size
    pixels = np.stack(np.meshgrid(np.arange(width), np.arange(height)), -1) + 0.5
    rays = np.dstack([CAMERA.lens.rays(pixels), np.ones((height, width))]) @ pose[:3, :3].T
    depth = np.minimum(wall / rays[..., 0], pose[2, 3] / np.maximum(-rays[..., 2], 1e-6))
    boxes = []
    for person in people:
        own = pose_matrix((person.x, person.y, 0), quaternion(0, 0, person.heading))
        origin, turned = (pose[:3, 3] - own[:3, 3]) @ own[:3, :3], rays @ own[:3, :3]
        body = np.min([_hits((origin - part[:3]) / part[3:], turned / part[3:]) for part in person.parts], 0)
        seen = pixels[np.isfinite(body)]
        boxes.append([*(seen.min(0) - 0.5), *(seen.max(0) + 0.5)])
        depth = np.minimum(depth, body)
    return depth, np.array(boxes)


def as_measured(depth: Floats, random: np.random.Generator, holes: float = 0.2) -> np.ndarray:
    """16-bit millimetres: smeared edges, blotchy noise, shadows beside edges, and a share of holes."""

    def blotches(size: float) -> Floats:
        field = cv2.GaussianBlur(random.normal(size=depth.shape), (0, 0), size)
        return np.asarray(field / field.std())

    exact = _BASELINE / depth
    disparity = cv2.blur(exact, (3, 3)) + _SUBPIXEL * (0.8 * blotches(3) + 0.6 * blotches(0.5))
    measured = _BASELINE / np.maximum(np.round(disparity * _STEPS) / _STEPS, 1e-3) * random.normal(1, 0.005)
    # The second camera cannot see what lies just to the left of something nearer.
    shadows = np.any([np.roll(exact, -step, 1) - exact > 1.4 * step for step in range(1, 10)], 0)
    gaps = blotches(2.5)
    lost = shadows | (gaps < np.quantile(gaps, holes)) | (measured > _FARTHEST)
    return np.where(lost, 0, 1000 * measured).round().astype(np.uint16)


def _hits(origin: Floats, rays: Floats) -> Floats:
    """(height, width): how far along each ray the unit sphere is; infinite if it is missed."""
    squared, towards = np.einsum("hwi,hwi->hw", rays, rays), rays @ origin
    room = towards**2 - squared * (origin @ origin - 1)
    return np.where(room > 0, (-towards - np.sqrt(np.abs(room))) / squared, np.inf)
