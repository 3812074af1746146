"""Taking the vehicle's motion out of past boxes, and putting its predicted motion into future ones.

An ego-compensated (`steadied`) box is what a pinhole camera would see, standing still at the present pose.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import (
    Floats1,
    Singles2,
    Singles3,
    Singles4,
    helper,
    kernel,
    unchecked_helper,
)
from traj_predictor.core._scalars import Real, clipped
from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.boxes import to_centred, to_corners
from traj_predictor.core.camera import Lens
from traj_predictor.core.errors import TransformError
from traj_predictor.core.poses import inverted, moved, planar_poses, yaw_of
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.stages.box._paths import hold_in_view
from traj_predictor.stages.box.camera import CameraView
from traj_predictor.stages.box.kalman import box_speeds
from traj_predictor.stages.box.lift import Sighting, box_through, side_points

PLACED_SIZE = 5
_WIDEST_RAY = 1.5  # x / z; beyond it, a stretched box would reach back across the image
_NEAREST = 0.2  # of the present depth: nothing is projected from nearer, or from behind

# Velocities are measured over two spans, in seconds before the present, and their difference is the trend.
_RECENT, _EARLIER = (0.2, 0.0), (0.5, 0.3)
_FIRST = (0.03, 0.0)  # for odometry that has only just begun
_BRAKING_TIME, _STEERING_TIME = 2.0, 0.7  # s in which each trend fades

# How wrong the predicted ego-motion is, fitted by likelihood on KITTI's training sequences.
_SHIFT_ERROR = 0.26  # of the way that it moves a box
_YAW_ERROR, _PITCH_ERROR = 0.023, 0.006  # rad after a second
_ROLLING = 3.0  # m/s, from which those two hold in full

# Chosen on a part of KITTI and on generated crowds. A ratio is a box's speed as seen over as compensated.
_RIGID_RATIOS, _RIGID_TRUST = (0.165, 0.3, 1.0, 1.5), (0.0, 0.45, 0.45, 0.7)
_STIRRING = (0.1, 1.0)  # m/s over which ego-motion begins to count, with a turn as it moves things 20 m away
_PERSON_RATIO, _SHORTENED_RATIO = 0.27, 0.8  # from which a person is compensated; if head or feet are cut
_JITTER = 0.04  # box heights per second


@dataclass(frozen=True)
class EgoMotion:
    """The vehicle's present motion, in its own frame."""

    velocity: complex = 0j  # m/s ahead (real) and to the left (imaginary)
    yaw_rate: float = 0.0  # rad/s
    acceleration: float = 0.0  # m/s² ahead
    yaw_acceleration: float = 0.0  # rad/s²

    @classmethod
    def measure(cls, transforms: TransformBuffer, view: CameraView, time: int) -> "EgoMotion":
        """From the poses, since many drivers leave the twist empty or in another frame."""

        def over(span: tuple[float, float]) -> "EgoMotion | None":
            frames = view.odometry_frame, view.base_frame
            try:
                start, end = (transforms.lookup(*frames, time - round(age * 1e9)) for age in span)
            except TransformError:
                return None
            step, seconds = inverted(start) @ end, span[0] - span[1]
            turn = float(yaw_of(step))
            return cls(complex(*step[:2, 3]) * cmath.exp(-0.5j * turn) / seconds, turn / seconds)

        if view.vehicle is None:
            return cls()
        recent, earlier = over(_RECENT), over(_EARLIER)
        if recent is None or earlier is None:
            return recent or over(_FIRST) or cls()
        lag, apart = sum(_RECENT) / 2, (sum(_EARLIER) - sum(_RECENT)) / 2
        faster = (recent.velocity - earlier.velocity).real / apart
        sharper = (recent.yaw_rate - earlier.yaw_rate) / apart
        return cls(recent.velocity + lag * faster, recent.yaw_rate + lag * sharper, faster, sharper)

    def rates(self, times: Floats) -> Floats:
        """(F, 2): the forward speed and the yaw rate at (F,) future times in seconds."""
        speed = self.velocity.real - self.acceleration * _BRAKING_TIME * np.expm1(-times / _BRAKING_TIME)
        yaw_rate = self.yaw_rate - self.yaw_acceleration * _STEERING_TIME * np.expm1(-times / _STEERING_TIME)
        # A vehicle that brakes to a halt stays there.
        return np.stack([speed, yaw_rate], 1) * (speed * self.velocity.real >= 0)[:, None]

    def poses(self, times: Floats) -> Floats:
        """(F, 4, 4): the vehicle at (F,) evenly spaced future times in seconds, in its present frame."""
        step = times[0]
        speed, yaw_rate = self.rates(times - step / 2).T
        yaw = np.cumsum(yaw_rate * step)
        path = np.cumsum((speed + 1j * self.velocity.imag) * np.exp(1j * (yaw - yaw_rate * step / 2)) * step)
        return planar_poses(path.real, path.imag, yaw)


def placed(sighting: Sighting, camera: Floats) -> Floats:
    """(N, 5): each box's centre in the odometry frame, then its width and height, in metres."""
    boxes, depths = to_centred(sighting.sides), sighting.depths[:, None]
    centres = moved(camera, np.concatenate([boxes[:, :2] * depths, depths], 1))
    widths = boxes[:, 2:3] / _stretch(boxes[:, :1])
    return np.concatenate([centres, widths * depths, boxes[:, 3:] * depths], 1)


def steadied(history: Floats, depths: Floats, camera: Floats, lens: Lens) -> Floats:
    """(N, T, 4) corners in pixels, from (N, T, 5) `placed` boxes that are now at (N,) depths."""
    x, y, z = moved(inverted(camera), history[..., :3]).transpose(2, 0, 1)
    z = np.maximum(z, _NEAREST * depths[:, None])
    rays = np.stack([x, y, history[..., 3] * _stretch(x / z), history[..., 4]], -1) / z[..., None]
    return to_corners(rays * (*lens.focal, *lens.focal) + (*lens.centre, 0, 0))


def unsteadied(future: Floats, sighting: Sighting, cameras: Floats, lens: Lens) -> tuple[Floats, Floats]:
    """What the moving camera will see of (N, M, F, 4) compensated boxes, and their (N, M, F) magnification.

    `cameras` (F, 4, 4) take points from the present optical frame to each future one.
    """
    metres = sighting.depths * (sighting.sides[:, 3] - sighting.sides[:, 1])
    pinhole, rows = np.array([lens.focal, lens.centre]), cameras[:, :3].transpose(1, 2, 0)
    rays, zoom = _seen_later(future, metres, rows, pinhole)
    if lens.distorts:
        return box_through(lens.pixels(side_points(rays))), zoom
    flat = rays.reshape(-1, 4 * len(cameras))
    flat *= np.tile(pinhole[0].astype(np.float32), 2 * len(cameras))
    flat += np.tile(pinhole[1].astype(np.float32), 2 * len(cameras))
    return rays, zoom


def ego_trust(
    seen: Floats, compensated: Floats, lengths: Ints, cut: Bools, rigid: Bools, motion: EgoMotion
) -> Floats:
    """(N,) from 0 to 1: how far to predict each box in the world, rather than in the image.

    Compensation helps where it explains a box's motion. Where it adds motion, the agent travels with us, or
    its range is wrong. The histories are (N, T, 4), as is `cut`; the last (N,) steps are real.
    """
    ratios = (box_speeds(seen, lengths) + _JITTER) / (box_speeds(compensated, lengths) + _JITTER)
    shortened = cut[..., 1::2].any((1, 2))
    # Of one frame nothing can be told. People mostly stand or walk, but vehicles may well keep our pace.
    ratios[(lengths < 2) & (rigid | cut.any((1, 2)))] = 0
    stirring = np.interp(abs(motion.velocity) + 20 * abs(motion.yaw_rate), _STIRRING, (0, 1))
    vehicles = np.interp(ratios, _RIGID_RATIOS, _RIGID_TRUST) * ~shortened * stirring
    return np.where(rigid, vehicles, ratios > np.where(shortened, _SHORTENED_RATIO, _PERSON_RATIO))


def ego_variance(shifts: Floats, motion: EgoMotion, lens: Lens, times: Floats) -> Floats:
    """(N, F, 2) px²: the variance that ego-motion adds. It shifts centres by (N, F, 2) px at (F,) times."""
    angles = np.stack([_YAW_ERROR * times**1.5, _PITCH_ERROR * times**0.5], 1)
    turning = angles * lens.focal * min(abs(motion.velocity) / _ROLLING, 1)
    return (_SHIFT_ERROR * shifts) ** 2 + (turning**2).astype(np.float32)


def held_in_view(paths: Floats, boxes: Floats, picture: tuple[int, int]) -> Floats:
    """Cut (N, M, F, 4) paths at the image's edge as trackers do, unless the (N, 4) box is past it now.

    An object that the vehicle passes would otherwise fly off to infinity. It ends as a sliver at the edge.
    """
    held = np.array(paths, np.float32, order="C")
    hold_in_view(held, boxes, np.ones(len(boxes), bool), picture)
    return held


@helper
def _stretch(x: Real) -> Real:
    """A pinhole shows a round body wider towards the image's sides. `x` is its ray's x / z."""
    return np.sqrt(np.float32(1) + np.minimum(x * x, np.float32(_WIDEST_RAY**2)))


@kernel
def _seen_later(
    future: Singles4, metres: Floats1, cameras: Singles3, pinhole: Singles2
) -> tuple[Floats, Floats]:
    """`unsteadied` as rays. The bodies are (N,) metres tall, and the cameras (3, 4, F)."""
    rays, zoom = np.empty(future.shape, np.float32), np.empty(future.shape[:3], np.float32)
    for row, height in enumerate(metres):
        for mode in range(future.shape[1]):
            _project(
                rays[row, mode], zoom[row, mode], future[row, mode], np.float32(height), cameras, pinhole
            )
    return rays, zoom


@unchecked_helper
def _project(
    rays: Floats, zoom: Floats, boxes: Floats, metres: Real, cameras: Floats, pinhole: Floats
) -> None:
    assert cameras.shape == (3, 4, len(boxes))
    fx, fy, cx, cy, half = pinhole[0, 0], pinhole[0, 1], pinhole[1, 0], pinhole[1, 1], np.float32(0.5)
    for step in range(len(boxes)):
        left, top, right, bottom = boxes[step, 0], boxes[step, 1], boxes[step, 2], boxes[step, 3]
        x, y = ((left + right) * half - cx) / fx, ((top + bottom) * half - cy) / fy
        width, height = (right - left) / (fx * _stretch(x)), (bottom - top) / fy
        nearness = height / metres  # 1 / depth: a box that grows comes nearer
        depth = _along(cameras, 2, step, x, y, nearness)
        zoom[step] = factor = np.float32(1) / clipped(depth, np.float32(_NEAREST), np.float32(math.inf))
        x, y = (
            _along(cameras, 0, step, x, y, nearness) * factor,
            _along(cameras, 1, step, x, y, nearness) * factor,
        )
        width, height = width * _stretch(x) * factor * half, height * factor * half
        rays[step, 0], rays[step, 1], rays[step, 2], rays[step, 3] = (
            x - width,
            y - height,
            x + width,
            y + height,
        )


@unchecked_helper
def _along(cameras: Floats, axis: int, step: int, x: Real, y: Real, nearness: Real) -> Real:
    return (
        cameras[axis, 0, step] * x
        + cameras[axis, 1, step] * y
        + cameras[axis, 2, step]
        + cameras[axis, 3, step] * nearness
    )
