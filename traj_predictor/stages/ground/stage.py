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
from traj_predictor.core.poses import inverted, moved
from traj_predictor.core.predictions import Predictions
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.stages.stage import FrameSettings, Moment, Stage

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


_NEAR = 100.0  # m from a lane, within which at least one track must be
_HOLD = 2_000_000_000  # ns for which a pose stays good: localisation is slow, and drifts little
_RECHECK = 1_000_000_000  # ns


class MapPlacer:
    """Follows the map's pose through TF, and says when the map is of no use."""

    def __init__(self, lanes: LaneGraph, transforms: TransformBuffer, health: Health) -> None:
        self.pose: Floats | None = None  # (4, 4) the lanes' frame in the tracks'
        self._lanes = lanes
        self._transforms = transforms
        self._health = health
        self._found: tuple[str, int] | None = None  # the frame and time of `pose`
        self._near_at: int | None = None  # ns
        lanes.distances(lanes.centrelines[0])  # builds the search tree before the first frame

    def forget(self) -> None:
        """Drop what earlier frames showed."""
        self.pose = self._found = self._near_at = None

    def place(self, tracks: GroundTracks, time: int) -> bool:
        """Find `pose` at `time` ns. False if there is none, or the lanes are nowhere near the tracks."""
        try:
            self.pose = self._transforms.lookup(tracks.frame, self._lanes.frame, time)
            self._found = tracks.frame, time
        except TransformError as error:
            if self._found is None or self._found[0] != tracks.frame or time - self._found[1] > _HOLD:
                self.forget()
                self._health.report(
                    "no_map_transform",
                    f"predicting without the map: {error}. Publish that transform, or set map.frame to the "
                    "frame that the map's coordinates are in",
                )
        return self.pose is not None and self._near(tracks, self.pose, time)

    def _near(self, tracks: GroundTracks, pose: Floats, time: int) -> bool:
        if not len(tracks) or (self._near_at is not None and time - self._near_at < _RECHECK):
            return True
        points = moved(inverted(pose), tracks.positions)[:, :2]
        distances = self._lanes.distances(points)
        if distances.min() <= _NEAR:
            self._near_at = time
            return True
        (x, y), (lane_x, lane_y) = points[distances.argmin()], self._lanes.centrelines[0][0]
        self._health.report(
            "map_far_away",
            "the map lies nowhere near the tracks, so it is not used: the nearest lane is "
            f"{distances.min():.0f} m away. In '{self._lanes.frame}', a track is at ({x:.0f}, {y:.0f}) and a "
            f"lane at ({lane_x:.0f}, {lane_y:.0f}): check map.origin, map.projection and map.frame",
        )
        return False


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

    @property
    def histories(self) -> Histories:
        """Each track's past x and y in metres, in the frame of the `placed_tracks`."""
        return self._histories

    def placed_tracks(self) -> GroundTracks | None:
        """The newest tracks in a fixed frame, with `map_pose` updated for them; None if they reach none."""
        if self._placed is not None and self._moment is not None:
            self._place_map(self._placed, self._moment.time)
        return self._placed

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
            advice = (
                "dropped objects whose position is missing, not finite or too far away: check the tracker"
            )
            self.health.report("bad_position", advice, int((~valid).sum()))
        return valid

    def _corrected(self, tracks: GroundTracks) -> GroundTracks:
        return self._classes.sized(tracks)

    def _add_tracks(self, moment: Moment[GroundTracks]) -> None:
        tracks = _tidied(moment.tracks)
        if not len(tracks) and self._history_frame:
            # yolo_msgs name a frame only in their objects.
            tracks = replace(tracks, frame=self._history_frame)
        try:
            tracks = in_fixed_frame(tracks, moment.time, self._transforms, self._frames.fixed)
        except TransformError as error:
            self._placed = None
            cause = (
                f"{error}. Publish odometry and TF, or add '{tracks.frame}' to frames.fixed if it does not "
                "move"
                if tracks.frame
                else "the tracks name no frame. Make the tracker set header.frame_id"
            )
            if tracks.frame or len(tracks):
                self.health.report("no_fixed_frame", f"no trajectories on the ground: {cause}")
            return
        if tracks.frame != self._history_frame:
            if len(self._histories):
                advice = f"the tracks' frame changed from '{self._history_frame}' to '{tracks.frame}'"
                self.health.report("frame_change", f"{advice}, so their histories restart")
            self._histories.clear()
        self._history_frame, self._placed = tracks.frame, tracks
        self._histories.add(moment.time, moment.keys, tracks.positions[:, :2], self._leaps(tracks, moment))

    def _leaps(self, tracks: GroundTracks, moment: Moment[GroundTracks]) -> list[int]:
        """The tracks that moved farther than one object can, as when a tracker reuses an id."""
        last, ages = self._histories.latest(moment.time, moment.keys)
        distances = np.hypot(*(tracks.positions[:, :2] - last).T)
        if not (distances > LEAP_MARGIN).any():
            return []
        walking = np.array([label == PEDESTRIAN for label in tracks.labels])
        deviations = np.sqrt(np.trace(tracks.covariances, axis1=1, axis2=2))
        rows = np.flatnonzero(ground_leaps(distances, ages, walking, deviations)).tolist()
        if rows:
            advice = f"the id '{tracks.ids[rows[0]]}' jumped, so its history restarts: check the tracker"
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
