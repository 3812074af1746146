"""Bringing tracks into a frame that stands still."""

from traj_predictor.core.errors import TransformError
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.core.transforms import TransformBuffer

_ODOMETRY_FRAME = "odom"  # REP 105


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
            return tracks.moved(transforms.lookup(target, tracks.frame, time), target)
        except TransformError as error:
            errors.append(error)
    raise errors[0]
