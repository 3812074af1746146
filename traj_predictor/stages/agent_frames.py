"""Bringing tracks into a frame that stands still."""

from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.core.transforms import TransformBuffer

_ODOMETRY_FRAME = "odom"  # REP 105
_UPRIGHT = 0.7  # least cosine of a frame's tilt for it to count as level


def in_fixed_frame(
    tracks: GroundTracks, time: int, transforms: TransformBuffer, fixed: tuple[str, ...]
) -> GroundTracks:
    """The tracks in their own frame if it is fixed, else in the odometry's, else in one that TF reaches.

    Raises `TransformError` if there is no such frame at `time` ns.
    """
    if tracks.frame in fixed:
        return tracks
    # Unlike `map`, the odometry frame never jumps.
    targets = sorted(fixed, key=lambda frame: frame != _ODOMETRY_FRAME) or [_ODOMETRY_FRAME]
    if transforms.odometry is not None:
        targets.insert(0, transforms.odometry.parent)
    errors = []
    for target in targets:
        try:
            return _transformed(tracks, target, transforms.lookup(target, tracks.frame, time))
        except TransformError as error:
            errors.append(error)
    raise errors[0]


def _transformed(tracks: GroundTracks, frame: str, pose: Floats) -> GroundTracks:
    tracks = tracks.moved(pose, frame)
    if pose[2, 2] >= _UPRIGHT:
        return tracks
    # The x and y of such a frame, an optical one above all, do not describe motion on the ground.
    return replace(
        tracks,
        headings=tracks.headings * np.nan,
        velocities=tracks.velocities * np.nan,
        covariances=tracks.covariances * 0,
    )
