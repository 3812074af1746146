"""Generated scenes whose truth is known: upright bodies, seen from a vehicle with exact odometry."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from support.boxes import CAMERA, PICTURE, stamp, tracks_of
from traj_predictor.core.camera import Lens
from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.core.poses import (
    OPTICAL_TO_BODY,
    Odometry,
    Transform,
    inverted,
    moved,
    planar_poses,
    pose_matrix,
    quaternion,
    yaw_of,
)

LENS = Lens((1100.0, 1100.0), (960.0, 540.0))
_RING = np.exp(2j * np.pi * np.arange(16) / 16) / 2
_CORNERS = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 2


def mounted(height, pitch=0.0, yaw=0.0, roll=0.0):
    """The optical frame in the vehicle's. Angles are in degrees, and a positive pitch looks down."""
    return pose_matrix((0, 0, height), quaternion(*np.radians([roll, pitch, yaw]))) @ OPTICAL_TO_BODY


def _arc(length, turn):
    return length * np.sinc(turn * length / (2 * np.pi)) * np.exp(0.5j * turn * length)


def driving(speed=0.0, turn=0.0, acceleration=0.0):
    """A function from seconds to the vehicle's pose, on a circle of `turn` rad per metre."""

    def pose(seconds):
        length = speed * seconds + acceleration * seconds**2 / 2
        place = _arc(length, turn)
        return planar_poses(*np.array([[place.real], [place.imag], [turn * length]]))[0]

    return pose


@dataclass(frozen=True)
class Body:
    """A person is a cylinder, and anything else a cuboid along x."""

    place: tuple[float, float]  # m at the start
    velocity: tuple[float, float] = (0, 0)  # m/s
    label: str = "pedestrian"
    size: tuple[float, ...] | Callable | None = None  # length, width and height in m, or those by time
    with_us: bool = False  # place and velocity are in the vehicle's frame
    turn: float = 0.0  # rad/s

    def pose(self, seconds, vehicle):
        place = complex(*self.place) + complex(*self.velocity) * _arc(seconds, self.turn)
        pose = planar_poses(*np.array([[place.real], [place.imag], [0]]))[0]
        return vehicle @ pose if self.with_us else pose

    def outline(self, seconds):
        size = self.size(seconds) if callable(self.size) else self.size or USUAL_SIZES[self.label]
        shape = _RING if self.label == "pedestrian" else _CORNERS
        return np.array([(p.real, p.imag, z) for p in shape for z in (0, 1)]) * size


@dataclass(frozen=True)
class Scene:
    bodies: list[Body]
    mounting: np.ndarray
    vehicle: Callable = driving()
    jitter: float = 0.0  # px
    pitch_error: float = 0.0  # degrees by which the camera looks farther down than TF says

    def positions(self, seconds):
        """(N, 2) m in the odometry frame."""
        return np.array([body.pose(seconds, self.vehicle(seconds))[:2, 3] for body in self.bodies])

    def boxes(self, seconds):
        """(N, 4) corners, cut at the image's edges; NaN for a body that is out of view."""
        vehicle, boxes = self.vehicle(seconds), []
        error = pose_matrix((0, 0, 0), quaternion(-np.radians(self.pitch_error), 0, 0))
        view = inverted(vehicle @ self.mounting @ error)
        for body in self.bodies:
            points = moved(view @ body.pose(seconds, vehicle), body.outline(seconds))
            pixels = LENS.pixels(points[:, :2] / np.maximum(points[:, 2:], 0.05))
            box = np.clip([*pixels.min(0), *pixels.max(0)], 0, PICTURE * 2)
            boxes.append(box if points[:, 2].min() > 0.05 and (box[2:] - box[:2] > 5).all() else box * np.nan)
        return np.array(boxes)

    def seen(self, seconds):
        """`boxes` as the tracker gives them."""
        boxes, rng = self.boxes(seconds), np.random.default_rng(round(seconds * 1000))
        return boxes + rng.normal(0, self.jitter, boxes.shape) * (boxes != (0, 0, *PICTURE))

    def frames(self, seconds, rate=30, odometry=True):
        """Each frame's time, and what a stage ingests for it."""
        rotation = tuple(Rotation.from_matrix(self.mounting[:3, :3]).as_quat())
        link = Transform(0, "base_link", "camera_optical", tuple(self.mounting[:3, 3]), rotation, static=True)
        values = [link, replace(CAMERA, frame=link.child, lens=LENS)]
        for time in np.arange(round(seconds * rate) + 1) / rate:
            pose, boxes = self.vehicle(time), self.seen(time)
            if odometry:
                heading = quaternion(0, 0, yaw_of(pose))
                values.append(Odometry(stamp(time), "odom", "base_link", tuple(pose[:3, 3]), heading))
            ids, labels = [str(row) for row in range(len(boxes))], [body.label for body in self.bodies]
            tracks = replace(tracks_of(time, boxes, ids, labels), frame=link.child)
            yield time, [*values, tracks.take(np.flatnonzero(np.isfinite(boxes[:, 0])))]
            values = []

    def played(self, stage, seconds, **options):
        """The stage, once it has ingested that many seconds."""
        for _, values in self.frames(seconds, **options):
            for value in values:
                stage.ingest(value)
        return stage
