"""Objects in metres as the association follows them: by x and y."""

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.stages._association import Detections

# Standard deviations of the position in m, of the change of velocity in a second and of a new track's
# velocity in m/s; and the cost of a new track.
_MOTIONS = {PEDESTRIAN: (0.12, 0.7, 1.3, 4.0), "cyclist": (0.2, 1.5, 4.0, 5.0)}
_VEHICLE = (0.3, 2.0, 14.0, 7.0)
_GIVEN_SPEED = 1.0  # m/s: the deviation of a velocity that the detector gives


def ground_detections(tracks: GroundTracks) -> Detections:
    """For tracks in a level frame."""
    noises, accelerations, speeds, novelty = _motions(tracks.labels)
    given = np.isfinite(tracks.velocities).all(1, keepdims=True)
    both = np.ones(2)
    return Detections(
        values=tracks.positions[:, :2],
        velocities=np.where(given, tracks.velocities, 0),
        noises=np.sqrt(noises**2 + tracks.covariances.diagonal(0, 1, 2)),
        accelerations=accelerations * both,
        speeds=np.where(given, _GIVEN_SPEED, speeds) * both,
        novelty=novelty[:, 0],
    )


def _motions(labels: list[str]) -> Floats:
    """(4, N, 1)."""
    return np.reshape([_MOTIONS.get(label, _VEHICLE) for label in labels], (-1, 4)).T[..., None]
