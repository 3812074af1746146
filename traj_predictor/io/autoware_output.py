"""From the agent stage's predictions to PredictedObjects, for the node and `replay` alike."""

import math
import re
import uuid
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.core.schema import setting
from traj_predictor.io.autoware_messages import ObjectState, predicted_objects_message
from traj_predictor.io.fields import Outgoing, frame_name, stamp_of, xyz, xyzw
from traj_predictor.io.object_messages import _faces_backwards
from traj_predictor.stages.agent._long_paths import LongPredictions, steps_to
from traj_predictor.stages.agent._road_users import MOTOR_VEHICLES
from traj_predictor.stages.agent.extrapolation import even_paths

_NUMBER_OF_LABEL = {"car": 1, "truck": 2, "bus": 3, "motorcycle": 5, "cyclist": 6, PEDESTRIAN: 7}
_BOUNDING_BOX, _CYLINDER = 0, 1
_UNKNOWN_SIZE = (1.0, 1.0, 1.0)  # m
_UUID = re.compile("[0-9a-f]{32}")
_TWIST = 43  # where it starts in `ObjectState.kinematics`
# The x and y of the twist and of the acceleration, linear and angular.
_LEVEL_RATES = [start + axis for start in (_TWIST, _TWIST + 3, 85, 88) for axis in (0, 1)]


@dataclass(frozen=True)
class AutowareSettings:
    """PredictedObjects for Autoware."""

    output: str = setting(
        "auto",
        "Publish PredictedObjects; `auto` does so when the tracks are TrackedObjects",
        choices=("auto", "always", "never"),
    )
    step: float = setting(0.5, "Time between a path's poses", "s", low=0.02, high=5)
    horizon: float = setting(10.0, "Time of a path's last pose", "s", low=0.02, high=30)
    vehicle_horizon: float = setting(
        0.0, "The same for motor vehicles; 0 means `horizon`", "s", low=0, high=30
    )
    cyclist_horizon: float = setting(0.0, "The same for cyclists", "s", low=0, high=30)
    pedestrian_horizon: float = setting(0.0, "The same for pedestrians", "s", low=0, high=30)
    timing: bool = setting(False, "Also publish the debug timing of Autoware's own predictor")


class AutowareOutput:
    """Forwards what a TrackedObjects said about each object, and adds the paths."""

    def __init__(self, settings: AutowareSettings, lanes: LaneGraph | None) -> None:
        self._settings, self._lanes = settings, lanes
        self.step = settings.step
        self._horizons = dict.fromkeys(MOTOR_VEHICLES, settings.vehicle_horizon) | {
            "cyclist": settings.cyclist_horizon,
            PEDESTRIAN: settings.pedestrian_horizon,
        }
        self._tracked: deque[Any] = deque(maxlen=8)  # late ones may follow the one that is predicted

    @property
    def wanted(self) -> bool:
        """Whether the setting and the tracks so far call for this output."""
        return self._settings.output == "always" or (self._settings.output == "auto" and bool(self._tracked))

    def horizon(self, labels: Iterable[str]) -> float:
        """The longest of these classes' horizons, in seconds."""
        return max((self._horizons.get(each) or self._settings.horizon for each in labels), default=self.step)

    def remember(self, tracked_objects: Any) -> None:
        """Call with each TrackedObjects that the stage is given."""
        self._tracked.append(tracked_objects)

    def message(self, predictions: GroundPredictions, map_pose: Floats | None) -> Outgoing:
        """`map_pose` is the (4, 4) pose of the lanes' frame in that of the predictions."""
        lengths = [1 + steps_to(self.horizon([label]), self.step) for label in predictions.labels]
        times = self.step * np.arange(max(lengths, default=2))
        points, headings = even_paths(predictions, times, self._lanes, map_pose)
        poses = np.zeros((*headings.shape, 7))
        if isinstance(predictions, LongPredictions):
            poses[:, :, 1:, 2] = predictions.rises
        poses[..., :2], poses[..., 5], poses[..., 6] = points, np.sin(headings / 2), np.cos(headings / 2)
        source = next((each for each in reversed(self._tracked) if stamp_of(each) == predictions.stamp), None)
        tracked = _by_id(source.objects) if source else {}
        same_frame = source is not None and frame_name(source.header.frame_id) == predictions.frame
        states = []
        for row, track in enumerate(predictions.ids):
            given = tracked.get(track)
            if given is not None and same_frame:
                kinematics = _given_kinematics(given.kinematics)
                poses[row, :, 0, :2], poses[row, :, 0, 3:] = kinematics[:2], kinematics[3:7]
            else:
                kinematics = _own_kinematics(predictions, row, headings[row, 0, 0])
            poses[row, ..., 2] += kinematics[2]
            states.append(
                _forwarded(given, kinematics) if given else _described(predictions, row, kinematics)
            )
        return predicted_objects_message(predictions, states, poses, self.step, lengths)


def _by_id(objects: Any) -> dict[str, Any]:
    """Of two with one id, the one that the stage kept: the likelier, or else the first."""
    ranked = sorted(objects, key=lambda each: -_share(each.existence_probability))
    return {bytes(each.object_id.uuid).hex(): each for each in reversed(ranked)}


def _forwarded(tracked: Any, kinematics: Floats) -> ObjectState:
    shape = tracked.shape
    return ObjectState(
        bytes(tracked.object_id.uuid),
        _share(tracked.existence_probability),
        [(each.label, _share(each.probability)) for each in tracked.classification],
        kinematics,
        shape.type,
        _finite([xyz(point) for point in shape.footprint.points]),
        _finite(xyz(shape.dimensions)),
    )


def _described(predictions: GroundPredictions, row: int, kinematics: Floats) -> ObjectState:
    """For a track of another tracker."""
    label, name = predictions.labels[row], predictions.ids[row] or f"{predictions.stamp} {row}"
    return ObjectState(
        # In a scene of several sources, an object of Autoware's is not in every message.
        bytes.fromhex(name) if _UUID.fullmatch(name) else uuid.uuid5(uuid.NAMESPACE_OID, name).bytes,
        1.0,
        [(_NUMBER_OF_LABEL.get(label, 0), 1.0)],
        kinematics,
        _CYLINDER if label == PEDESTRIAN else _BOUNDING_BOX,
        np.zeros((0, 3)),
        _size(predictions, row),
    )


def _given_kinematics(kinematics: Any) -> Floats:
    pose, twist = kinematics.pose_with_covariance, kinematics.twist_with_covariance
    acceleration = kinematics.acceleration_with_covariance
    rotation = _finite(xyzw(pose.pose.orientation))
    parts = (
        *(xyz(pose.pose.position), rotation if rotation.any() else (0, 0, 0, 1), pose.covariance),
        *(xyz(twist.twist.linear), xyz(twist.twist.angular), twist.covariance),
        *(xyz(acceleration.accel.linear), xyz(acceleration.accel.angular), acceleration.covariance),
    )
    values = _finite(np.concatenate(parts))
    if _faces_backwards(kinematics):
        x, y, z, w = values[3:7]
        values[3:7] = y, -x, w, -z  # half a turn about its own z
        values[_LEVEL_RATES] *= -1
    return values


def _own_kinematics(predictions: GroundPredictions, row: int, heading: float) -> Floats:
    """The present pose, with the twist and the covariance of the likeliest mode's first step."""
    kinematics, position = np.zeros(127), predictions.positions[row]
    kinematics[:3] = position + _size(predictions, row) * (0, 0, 0.5)
    kinematics[5:7] = math.sin(heading / 2), math.cos(heading / 2)
    kinematics[[7, 8, 13, 14]] = predictions.covariances[row, 0, 0, [0, 1, 1, 2]]
    velocity = (predictions.points[row, 0, 0] - position[:2]) @ (1, 1j) / predictions.step
    own = velocity * np.exp(-1j * heading)  # Autoware has it in the object's frame
    kinematics[_TWIST : _TWIST + 2] = own.real, own.imag
    return kinematics


def _size(predictions: GroundPredictions, row: int) -> Floats:
    extent = _finite(predictions.extents[row])
    return np.where(extent > 0, extent, USUAL_SIZES.get(predictions.labels[row], _UNKNOWN_SIZE))


def _finite(values: Any) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _share(probability: float) -> float:
    return probability if math.isfinite(probability) else 0.0
