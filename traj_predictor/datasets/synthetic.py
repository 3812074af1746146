"""A synthetic drive up to a crossing, for trying the package without any data."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.camera import Camera, Lens
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.plans import Plan
from traj_predictor.core.poses import OPTICAL_TO_BODY, inverted, moved, planar_poses
from traj_predictor.datasets.scenes.drive import CAMERA_FRAME, ODOMETRY_FRAME, Drive
from traj_predictor.datasets.scenes.recording import BoxTrack, Recording

_IMAGE_SIZE = (1280, 720)
_LENS = Lens((900.0, 900.0), (640.0, 360.0))
_CAMERA_POSITION = (1.5, 0.0, 1.5)  # m, in base_link
_RATE = 30.0  # Hz
_SPEED, _BRAKING = 4.5, 0.6  # m/s and m/s²
_JITTER = 0.004  # of a box's height
_NEAREST = 2.0  # m
_ROAD_LENGTH = 60  # m


@dataclass(frozen=True)
class _Actor:
    label: str
    start: tuple[float, float]  # m, in the odometry frame: the road runs along x
    velocity: tuple[float, float]  # m/s


_ACTORS = (
    _Actor(PEDESTRIAN, (25.0, 7.0), (0.0, -1.4)),
    _Actor(PEDESTRIAN, (25.8, 7.6), (0.0, -1.35)),
    _Actor(PEDESTRIAN, (27.0, -6.5), (0.0, 1.2)),
    _Actor(PEDESTRIAN, (17.0, -4.2), (1.4, 0.0)),
    _Actor(PEDESTRIAN, (38.0, 7.2), (-1.3, 0.0)),
    _Actor(PEDESTRIAN, (31.0, -4.8), (0.0, 0.0)),
    _Actor("car", (40.0, 4.0), (0.0, 0.0)),
)


def synthetic_drive(seconds: float = 8.0) -> Drive:
    """A car brakes for people who cross, while others walk along the street or wait."""
    times = np.arange(max(round(seconds * _RATE), 1)) / _RATE
    braking = np.minimum(times, _SPEED / _BRAKING)
    poses = planar_poses(_SPEED * braking - _BRAKING * braking**2 / 2, 0 * times, 0 * times)
    mounting = OPTICAL_TO_BODY.copy()
    mounting[:3, 3] = _CAMERA_POSITION
    views, rng = inverted(poses @ mounting), np.random.default_rng(0)
    tracks = [_track(str(number), actor, times, views, rng) for number, actor in enumerate(_ACTORS, 1)]
    recording = Recording(
        "synthetic", _IMAGE_SIZE, len(times), 1 / _RATE, [each for each in tracks if len(each.frames)]
    )
    return Drive(recording, Camera(CAMERA_FRAME, _IMAGE_SIZE, _LENS), mounting, poses)


def plan_along_road(drive: Drive) -> Plan:
    """Straight on over the crossing, as if nobody were there."""
    return Plan(drive.stamp(0), ODOMETRY_FRAME, np.arange(_ROAD_LENGTH + 1)[:, None] * np.array([1.0, 0, 0]))


def _track(name: str, actor: _Actor, times: Floats, views: Floats, rng: np.random.Generator) -> BoxTrack:
    length, width, height = USUAL_SIZES[actor.label]
    corners = np.array(
        [(x * length, y * width, z * height) for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (0, 1)]
    )
    if actor.label == PEDESTRIAN:
        corners[:, 0] /= 3
    ground = np.pad(actor.start + times[:, None] * actor.velocity, ((0, 0), (0, 1)))
    points = np.array([moved(view, place + corners) for view, place in zip(views, ground, strict=True)])
    pixels = _LENS.pixels(points[..., :2] / np.maximum(points[..., 2:], 0.1))
    boxes = np.concatenate([pixels.min(1), pixels.max(1)], 1)
    boxes += rng.normal(0, _JITTER, boxes.shape) * (boxes[:, 3:] - boxes[:, 1:2])
    seen = (points[..., 2].min(1) > _NEAREST) & (boxes[:, 0] > 0) & (boxes[:, 2] < _IMAGE_SIZE[0])
    return BoxTrack(name, actor.label, np.flatnonzero(seen), np.clip(boxes, 0, 2 * _IMAGE_SIZE)[seen])
