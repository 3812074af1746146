"""Taking the vehicle's motion out of past boxes, and putting its predicted motion into future ones.

A steadied box is what an ideal pinhole camera would see if it stood still at the present pose.
"""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.boxes import to_centred, to_corners
from traj_predictor.core.camera import Lens
from traj_predictor.core.errors import TransformError
from traj_predictor.core.poses import inverted, moved, planar_poses, yaw_of
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.stages.camera_view import CameraView
from traj_predictor.stages.lift import Sighting, box_through, side_points

PLACED_SIZE = 5
_BASELINES = (0.3, 0.1)  # s over which the vehicle's speed is measured; the first that odometry covers
_NEAREST = 0.2  # of the present depth: nothing is projected from nearer, or from behind
_TURN_TIME = 1e3  # s in which a turn fades


@dataclass(frozen=True)
class EgoMotion:
    """The vehicle's present motion, in its own frame."""

    velocity: complex = 0j  # m/s ahead (real) and to the left (imaginary)
    yaw_rate: float = 0.0  # rad/s

    @classmethod
    def measure(cls, transforms: TransformBuffer, view: CameraView, time: int) -> "EgoMotion":
        """From the poses, since many drivers leave the twist empty or in another frame."""
        for seconds in _BASELINES if view.vehicle is not None else ():
            try:
                before = transforms.lookup(view.odometry_frame, view.base_frame, time - round(seconds * 1e9))
            except TransformError:
                continue
            step = inverted(before) @ view.vehicle
            turn = float(yaw_of(step))
            return cls(complex(*step[:2, 3]) * np.exp(-0.5j * turn) / seconds, turn / seconds)
        return cls()

    def poses(self, times: Floats) -> Floats:
        """(F, 4, 4): the vehicle at (F,) rising future times in seconds, in its present frame."""
        yaw = self.yaw_rate * _TURN_TIME * (1 - np.exp(-times / _TURN_TIME))
        halfway = yaw - np.diff(yaw, prepend=0) / 2
        path = np.cumsum(self.velocity * np.exp(1j * halfway) * np.diff(times, prepend=0))
        return planar_poses(path.real, path.imag, yaw)


def placed(sighting: Sighting, camera: Floats) -> Floats:
    """(N, 5): each box's centre in the odometry frame, then its width and height, in metres."""
    boxes, depths = to_centred(sighting.sides), sighting.depths[:, None]
    centres = moved(camera, np.concatenate([boxes[:, :2] * depths, depths], 1))
    return np.concatenate([centres, boxes[:, 2:] * depths], 1)


def steadied(history: Floats, depths: Floats, camera: Floats, lens: Lens) -> Floats:
    """(N, T, 4) corners in pixels, from (N, T, 5) `placed` boxes that are now at (N,) depths."""
    x, y, z = np.moveaxis(moved(inverted(camera), history[..., :3]), -1, 0)
    rays = (
        np.stack([x, y, history[..., 3], history[..., 4]], -1)
        / np.maximum(z, _NEAREST * depths[:, None])[..., None]
    )
    return to_corners(rays * (*lens.focal, *lens.focal) + (*lens.centre, 0, 0))


def unsteadied(future: Floats, sighting: Sighting, cameras: Floats, lens: Lens) -> tuple[Floats, Floats]:
    """What the moving camera will see of (N, M, F, 4) steadied boxes, and their (N, M, F) magnification.

    `cameras` (F, 4, 4) take points from the present optical frame to each future one.
    """
    (fx, fy), (cx, cy) = lens.focal, lens.centre
    left, top, right, bottom = np.ascontiguousarray(np.moveaxis(future, -1, 0), np.float32)
    x, y = ((left + right) / 2 - cx) / fx, ((top + bottom) / 2 - cy) / fy
    width, height = (right - left) / fx, (bottom - top) / fy
    metres = (sighting.depths * (sighting.sides[:, 3] - sighting.sides[:, 1])).astype(np.float32)
    nearness = height / metres[:, None, None]  # 1 / depth: a box that grows comes nearer
    rows = np.ascontiguousarray(cameras[:, :3].transpose(1, 2, 0), np.float32)
    x, y, z = (row[0] * x + row[1] * y + row[2] + row[3] * nearness for row in rows)
    zoom = 1 / np.maximum(z, _NEAREST)
    sides = (x - width / 2, y - height / 2, x + width / 2, y + height / 2)
    if lens.distorts:
        return box_through(lens.pixels(side_points(np.stack(sides, -1) * zoom[..., None]))), zoom
    scaled = zip(sides, 2 * lens.focal, 2 * lens.centre, strict=True)
    return np.stack([side * zoom * focal + centre for side, focal, centre in scaled], -1), zoom
