"""Everything that an agent may react to: all tracks of a frame, and the ego vehicle."""

import math
from dataclasses import dataclass
from itertools import pairwise, starmap
from statistics import median

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.poses import yaw_of
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.stages.ground.history import SAMPLE_STEP, SAMPLE_TIMES

MOTOR_VEHICLES = frozenset(("motorcycle", "car", "truck", "bus"))

_USUAL_SIZES = np.array(
    [*(size[:2] for size in USUAL_SIZES.values()), (0.6, 0.6)]
)  # m; the last for any other
_ROWS = {label: row for row, label in enumerate(USUAL_SIZES)}
_ROBOT_SIZE = (0.8, 0.6)  # m
_CAR_SPEED = 3.5  # m/s, which few robots among people reach
_SPEED_SAMPLES = 10
_CAR_LENGTH = 2.5  # m: a shorter ego vehicle is met like a person
_SAME_VEHICLE = 2.0  # m: a motor vehicle's track this near to the ego vehicle is taken to be it


@dataclass(frozen=True)
class RoadUsers:
    """U rows in the tracks' fixed frame: the N tracks in their order, then the ego vehicle if it is known."""

    tracked: int  # N
    labels: list[str]  # the ego vehicle is a `car`, or a `pedestrian` if it is a small robot
    samples: Floats  # (U, S, 2) m: the middle of the footprint at `SAMPLE_TIMES`
    sample_counts: Ints  # (U,) how many of the last samples were seen; earlier ones repeat the oldest
    headings: Floats  # (U,) rad; NaN if unknown
    sizes: Floats  # (U, 2) length and width in m; the class's usual ones where the tracker gives none
    velocities: Floats  # (U, 2) m/s as the tracker gives them; NaN if unknown

    @classmethod
    def of(cls, tracks: GroundTracks, samples: Floats, sample_counts: Ints) -> "RoadUsers":
        """The tracks alone, with their (N, S, 2) samples."""
        usual = _USUAL_SIZES.take([_ROWS.get(label, -1) for label in tracks.labels], 0)
        sizes = np.where(tracks.extents[:, :2] > 0, tracks.extents[:, :2], usual)
        return cls(
            len(tracks), tracks.labels, samples, sample_counts, tracks.headings, sizes, tracks.velocities
        )


class EgoVehicle:
    """Adds the ego vehicle to the road users."""

    def __init__(self, length: float, width: float, offset: float) -> None:
        """In metres. A size of 0 is a small robot's until the vehicle has moved at a car's speed."""
        self._given = np.array([length, width])
        self._offset = offset
        self._is_car = False

    def forget(self) -> None:
        """Drop what its speed has shown."""
        self._is_car = False

    def added_to(self, users: RoadUsers, poses: Floats) -> RoadUsers:
        """With its (S, 4, 4) poses at as many of the last `SAMPLE_TIMES` as are known, the newest first."""
        if not len(poses):
            return users
        samples = poses[::-1, :2, 3] + self._offset * poses[::-1, :2, 0]
        if len(samples) > _SPEED_SAMPLES:
            steps = starmap(math.dist, pairwise(samples[-_SPEED_SAMPLES - 1 :].tolist()))
            self._is_car = self._is_car or median(steps) > _CAR_SPEED * SAMPLE_STEP
        near = np.flatnonzero(np.hypot(*(users.samples[:, -1] - samples[-1]).T) <= _SAME_VEHICLE)
        if any(users.labels[row] in MOTOR_VEHICLES for row in near):
            return users
        is_car = self._given[0] >= _CAR_LENGTH if self._given[0] else self._is_car
        size = np.where(self._given > 0, self._given, USUAL_SIZES["car"][:2] if is_car else _ROBOT_SIZE)
        padded = samples[np.maximum(np.arange(len(samples) - len(SAMPLE_TIMES), len(samples)), 0)]
        return RoadUsers(
            users.tracked,
            [*users.labels, "car" if is_car else PEDESTRIAN],
            np.concatenate([users.samples, padded[None]]),
            np.concatenate([users.sample_counts, [len(samples)]]),
            np.concatenate([users.headings, yaw_of(poses[:1])]),
            np.concatenate([users.sizes, size[None]]),
            np.concatenate([users.velocities, [(np.nan, np.nan)]]),
        )
