"""What the stages on the ground share: placing tracks and lanes in a fixed frame, and keeping histories."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.health import Health
from traj_predictor.core.history import Histories
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.leaps import LEAP_MARGIN, ground_leaps
from traj_predictor.core.predictions import Predictions
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.stages.ground_frames import in_fixed_frame
from traj_predictor.stages.ground_map import MapPlacer
from traj_predictor.stages.stage import FrameSettings, Moment, Stage

_FARTHEST = 1e8  # m from the origin: beyond any map of the Earth
_FASTEST = 200.0  # m/s: a given velocity above this is ignored
_LARGEST = 1e3  # m: an extent above this is ignored
_MOST_TURNS = 1e6  # rad: and so is such a heading

_Predictions = TypeVar("_Predictions", bound=Predictions)


class GroundStage(Stage[GroundTracks, _Predictions]):
    """A subclass predicts from `_placed`, the newest tracks in a fixed frame, and their `_histories`."""

    tracks_type = GroundTracks

    def __init__(
        self,
        frames: FrameSettings,
        span: float,
        max_gap: float,
        health: Health,
        lanes: LaneGraph | None = None,
    ) -> None:
        """Histories of x and y reach `span` seconds back, and survive gaps of `max_gap` seconds."""
        super().__init__(frames, max_gap, health)
        self._histories = Histories(2, span, max_gap)
        self._history_frame: str | None = None
        self._placed: GroundTracks | None = None  # None while the tracks reach no fixed frame
        self._map = None if lanes is None else MapPlacer(lanes, self._transforms, health)

    @property
    def map_pose(self) -> Floats | None:
        """The (4, 4) pose of the lanes' frame in the newest predictions' frame; None if it is unknown."""
        return self._map.pose if self._map else None

    def _place_map(self, tracks: GroundTracks, time: int) -> bool:
        """Update `map_pose` for the placed tracks. False if there is no map that is of use to them."""
        return self._map is not None and self._map.place(tracks, time)

    def _forget_poses(self, frame: str) -> None:
        # Tracks in that very frame were placed with those poses too, by the lift or by their tracker.
        given = self._moment.tracks.frame if self._moment else frame
        if given == frame or given not in self._frames.fixed:
            self._forget_tracks()

    def _forget_tracks(self) -> None:
        self._histories.clear()
        self._placed = None
        if self._map:
            self._map.forget()

    def _valid(self, tracks: GroundTracks) -> Bools:
        valid = np.abs(tracks.positions).max(1) < _FARTHEST
        if not valid.all():
            advice = "dropped objects whose position is not finite, or not on Earth: check the tracker"
            self.health.report("bad_position", advice, int((~valid).sum()))
        return valid

    def _add_tracks(self, moment: Moment[GroundTracks]) -> None:
        tracks = _tidied(moment.tracks)
        if not len(tracks) and self._history_frame:
            # yolo_msgs name a frame only in their objects.
            tracks = replace(tracks, frame=self._history_frame)
        try:
            tracks = in_fixed_frame(tracks, moment.time, self._transforms, self._frames.fixed)
        except TransformError as error:
            self._placed = None
            self.health.report(
                "no_fixed_frame",
                f"no trajectories on the ground: {error}. Publish odometry and TF, or add "
                f"'{moment.tracks.frame}' to frames.fixed if it does not move",
            )
            return
        if tracks.frame != self._history_frame:
            if len(self._histories):
                advice = f"the tracks' frame went from '{self._history_frame}' to '{tracks.frame}'"
                self.health.report("frame_change", f"{advice}, so their histories start afresh")
            self._histories.clear()
        self._history_frame, self._placed = tracks.frame, tracks
        self._histories.add(moment.time, moment.keys, tracks.positions[:, :2], self._leaps(tracks, moment))

    def _leaps(self, tracks: GroundTracks, moment: Moment[GroundTracks]) -> list[int]:
        """The tracks that are where they cannot have got to, as when a tracker reuses an id."""
        last, ages = self._histories.latest(moment.time, moment.keys)
        distances = np.hypot(*(tracks.positions[:, :2] - last).T)
        if not (distances > LEAP_MARGIN).any():
            return []
        walking = np.array([label == PEDESTRIAN for label in tracks.labels])
        deviations = np.sqrt(np.trace(tracks.covariances, axis1=1, axis2=2))
        rows = np.flatnonzero(ground_leaps(distances, ages, walking, deviations)).tolist()
        if rows:
            advice = f"the id '{tracks.ids[rows[0]]}' leapt, so its history starts afresh: check the tracker"
            self.health.report("id_leap", advice, len(rows))
        return rows


def _tidied(tracks: GroundTracks) -> GroundTracks:
    """The tracks, with any velocity, heading, extent or covariance that cannot be true marked as unknown."""
    covariances = tracks.covariances
    if covariances.any():
        sane = np.abs(covariances).max((1, 2)) < _FARTHEST
        covariances = np.where(sane[:, None, None], covariances, 0.0)
        (xx, xy), (_, yy) = covariances.transpose(1, 2, 0)
        covariances[(xx < 0) | (yy < 0) | (xy**2 > 1.001 * xx * yy)] = 0
    return replace(
        tracks,
        covariances=covariances,
        headings=np.where(np.abs(tracks.headings) < _MOST_TURNS, tracks.headings, np.nan),
        extents=np.where(np.abs(tracks.extents) < _LARGEST, np.abs(tracks.extents), 0.0),
        velocities=np.where(np.abs(tracks.velocities) < _FASTEST, tracks.velocities, np.nan),
    )
