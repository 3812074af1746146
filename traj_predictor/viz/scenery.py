"""What is drawn around the predictions: the vehicle, its camera, the lanes and their marks."""

from dataclasses import dataclass, field

import numpy as np

from traj_predictor.core._road_features import Signals
from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.camera import Camera
from traj_predictor.core.health import Health
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.polylines import to_the_left
from traj_predictor.core.poses import Transform, inverted, moved
from traj_predictor.core.predictions import BoxPredictions, GroundPredictions, HeatmapPredictions, Predictions
from traj_predictor.core.risk import Risk
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.pipeline.settings import Settings
from traj_predictor.stages.box.camera import CameraRig
from traj_predictor.viz._road_marks import RoadMarks
from traj_predictor.viz.heat import GroundView
from traj_predictor.viz.views import LensView, PlaneView

_FRESH = 500_000_000  # ns for which predictions are shown beside later ones
_LANE_RADIUS = 60.0  # m around the vehicle and each agent
_LANE_LENGTH, _LANE_POINTS = 24.0, 9  # m and points of a piece that is drawn
_MOST_PIECES = 400


@dataclass(frozen=True)
class Surroundings:
    """In the frame of some predictions on the ground, at their stamp."""

    vehicle: Floats | None  # (4, 4)
    borders: Floats  # (L, 2, P, 3) m: the left and the right side of each piece of lane nearby
    strokes: Floats = field(default_factory=lambda: np.zeros((0, 2, 3)))  # (K, 2, 3) m: of marks on the road
    colours: Ints = field(default_factory=lambda: np.zeros((0, 3), int))  # (K, 3) RGB of those


def is_fresh(predictions: Predictions | Risk | None, stamp: int) -> bool:
    """Whether they belong in an image of that moment."""
    return predictions is not None and abs(predictions.stamp - stamp) < _FRESH


class Scenery:
    """Follows poses and the calibration, as a stage does."""

    def __init__(self, settings: Settings, lanes: LaneGraph | None) -> None:
        self._settings = settings
        self._lanes = lanes.divided(_LANE_LENGTH) if lanes else None
        self._marks, self._signals = RoadMarks(lanes) if lanes else None, Signals()
        frames = settings.frames
        self._transforms = TransformBuffer(frames.max_extrapolation, frames.base, frames.fixed)
        unheard = Health()  # the box stage reports the same faults
        self._rig = CameraRig(settings.camera, settings.frames, self._transforms, unheard)

    def add(self, value: object) -> None:
        """Take a transform, a calibration or signals, and ignore all else."""
        if isinstance(value, Transform):
            self._transforms.add(value)
        elif isinstance(value, Camera):
            self._rig.camera = value
        elif isinstance(value, Signals):
            self._signals = value

    def around(self, predictions: GroundPredictions | HeatmapPredictions) -> Surroundings:
        """The vehicle and the lanes, as far as they can be placed."""
        transforms, frames, lanes = self._transforms, self._settings.frames, self._lanes
        frame, stamp, base = predictions.frame, predictions.stamp, transforms.vehicle_frame(frames.base)
        vehicle = None if base in frames.fixed else transforms.find(frame, base, stamp)
        pose = transforms.find(frame, lanes.frame, stamp) if lanes else None
        if lanes is None or self._marks is None or pose is None:
            return Surroundings(vehicle, np.zeros((0, 2, _LANE_POINTS, 3)))
        places = np.vstack([*([] if vehicle is None else [vehicle[:3, 3]]), predictions.positions])
        places = moved(inverted(pose), places)[:, :2]
        ranked = lanes.nearest(places, _MOST_PIECES, _LANE_RADIUS).T
        found, first = np.unique(ranked[ranked >= 0], return_index=True)
        rows, shares = found[np.argsort(first)[:_MOST_PIECES], None], np.linspace(0, 1, _LANE_POINTS)
        along = lanes.lines.lengths[rows] * shares
        left = to_the_left(lanes.lines.directions(rows, along)) * lanes.widths[rows, None] / 2
        borders = np.empty((len(rows), 2, _LANE_POINTS, 3))
        borders[..., :2] = lanes.lines.at(rows, along)[:, None] + np.stack([left, -left], 1)
        borders[..., 2] = lanes.heights[rows] @ np.stack([1 - shares, shares])
        if not len(rows):
            return Surroundings(vehicle, borders)
        signals = self._signals.at(stamp, self._settings.agent.signal_timeout)
        strokes, colours = self._marks.near(places, _LANE_RADIUS, signals)
        return Surroundings(vehicle, moved(pose, borders), moved(pose, strokes), colours)

    def camera(self, boxes: BoxPredictions, frame: str, shown: tuple[int, int]) -> GroundView | None:
        """How the boxes' image, shown at that width and height, sees the ground of a fixed frame."""
        scale = np.divide(shown, boxes.picture)
        if len(numbers := self._settings.heatmap.homography) == 9:
            homography = np.reshape(numbers, (3, 3)) / np.append(scale, 1)
            return PlaneView(homography * np.sign(homography[2] @ (shown[0] / 2, shown[1], 1)))
        nothing = BoxTracks(boxes.stamp, boxes.frame, [], [], np.zeros(0), np.zeros((0, 4)), boxes.picture)
        view = self._rig.view(nothing, boxes.stamp)
        base = self._transforms.find(frame, view.base_frame, boxes.stamp)
        return LensView(view.lens, base @ view.mounting, scale) if view.lens and base is not None else None
