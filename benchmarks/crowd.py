"""A drive past a crowd of any size, all of which stays in view."""

from dataclasses import replace

import numpy as np

from traj_predictor.core.camera import Camera, Lens
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.poses import OPTICAL_TO_BODY, planar_poses
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.datasets.scenes.drive import BASE_FRAME, CAMERA_FRAME, Drive
from traj_predictor.datasets.scenes.recording import BoxTrack, Recording

RATE = 30  # Hz
SPEED = 1.2  # m/s, at which the crowd walks ahead of the vehicle
PICTURE = (1920, 1080)
_FOCAL, _ELEVATION = 1400.0, 1.5  # px and m


def crowd_drive(agents: int, frames: int) -> Drive:
    """With a calibration, odometry and the 3D objects."""
    rng, times = np.random.default_rng(0), np.arange(frames) / RATE
    ahead = np.repeat(rng.uniform(10, 40, (agents, 1)), frames, 1)
    left = ahead * rng.uniform(-0.4, 0.4, (agents, 1)) + 2 * np.sin(
        times / 2 + rng.uniform(0, 6, (agents, 1))
    )
    _, width, height = USUAL_SIZES[PEDESTRIAN]
    metres = np.stack(
        [-left - width / 2, 0 * left + _ELEVATION - height, -left + width / 2, 0 * left + _ELEVATION], -1
    )
    boxes = _FOCAL * metres / ahead[..., None] + np.tile(PICTURE, 2) / 2 + rng.normal(0, 0.5, metres.shape)
    tracks = [BoxTrack(str(row), PEDESTRIAN, np.arange(frames), boxes[row]) for row in range(agents)]
    mounting = OPTICAL_TO_BODY.copy()
    mounting[2, 3] = _ELEVATION
    crowd = GroundTracks(
        stamp=0,
        frame=BASE_FRAME,
        ids=[track.id for track in tracks],
        labels=[PEDESTRIAN] * agents,
        scores=np.ones(agents),
        positions=np.zeros((agents, 3)),
        headings=np.full(agents, np.nan),
        extents=np.tile(USUAL_SIZES[PEDESTRIAN], (agents, 1)),
        covariances=np.zeros((agents, 2, 2)),
        velocities=np.full((agents, 2), np.nan),
    )
    return Drive(
        recording=Recording("crowd", PICTURE, frames, 1 / RATE, tracks),
        camera=Camera(CAMERA_FRAME, PICTURE, Lens((_FOCAL, _FOCAL), (PICTURE[0] / 2, PICTURE[1] / 2))),
        mounting=mounting,
        poses=planar_poses(SPEED * times, 0 * times, 0 * times),
        objects=[replace(crowd, positions=each) for each in np.stack([ahead.T, left.T, 0 * left.T], -1)],
    )
