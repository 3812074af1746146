"""Bringing tracks into a frame that stands still."""

from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.poses import moved
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.core.transforms import TransformBuffer

_ODOMETRY_FRAME = "odom"  # REP 105
_UPRIGHT = 0.7  # least cosine of a frame's tilt at which its x and y still describe the ground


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
    turn = pose[:2, :2]
    directions = np.stack([np.cos(tracks.headings), np.sin(tracks.headings)], -1) @ turn.T
    headings, velocities = np.arctan2(directions[:, 1], directions[:, 0]), tracks.velocities @ turn.T
    covariances = turn @ tracks.covariances @ turn.T
    if abs(pose[2, 2]) < _UPRIGHT:  # such as an optical frame, whose x and y leave out the depth
        headings, velocities, covariances = headings * np.nan, velocities * np.nan, covariances * 0
    return replace(
        tracks,
        frame=frame,
        positions=moved(pose, tracks.positions),
        headings=headings,
        velocities=velocities,
        covariances=covariances,
    )
