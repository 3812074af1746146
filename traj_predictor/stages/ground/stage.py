"""What the stages on the ground share: placing tracks and lanes in a fixed frame, and keeping histories."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from traj_predictor.core._link import Jump
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points
from traj_predictor.core.errors import TransformError
from traj_predictor.core.health import Health
from traj_predictor.core.history import Histories
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import inverted
from traj_predictor.core.predictions import Predictions
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.core.transforms import TransformBuffer
from traj_predictor.stages._association import Detections
from traj_predictor.stages.ground._detections import ground_detections
from traj_predictor.stages.ground._own_classes import as_known_classes
from traj_predictor.stages.ground._track_histories import TrackHistories
from traj_predictor.stages.ground.map_placer import MapPlacer
from traj_predictor.stages.stage import FrameSettings, Moment, Stage, TrackOptions


def in_fixed_frame(
    tracks: GroundTracks, time: int, transforms: TransformBuffer, fixed: tuple[str, ...]
) -> GroundTracks:
    """The tracks in their own frame if it is fixed, else in the odometry's, else in one that TF reaches.

    Raises `TransformError` if there is no such frame at `time` ns.
    """
    frame, pose = transforms.fixed_pose(tracks.frame, time, fixed)
    return tracks if frame == tracks.frame else tracks.moved(pose, frame)


_FARTHEST = 1e8  # m from the origin: beyond any map of the Earth
_FASTEST = 200.0  # m/s: a given velocity above this is ignored
_LARGEST = 1e3  # m: an extent above this is ignored
_MOST_TURNS = 1e6  # rad: and so is such a heading

_Predictions = TypeVar("_Predictions", bound=Predictions)


class GroundStage(Stage[GroundTracks, _Predictions]):
    """A subclass predicts from `_placed`, the newest tracks in a fixed frame, and their `histories`."""

    tracks_type = GroundTracks

    def __init__(
        self,
        frames: FrameSettings,
        span: float,
        max_gap: float,
        health: Health,
        lanes: LaneGraph | None = None,
        options: TrackOptions | None = None,
    ) -> None:
        """Histories of x and y reach `span` seconds back, and survive gaps of `max_gap` seconds."""
        super().__init__(frames, max_gap, health, options)
        self._tracks = TrackHistories(span, max_gap, health)
        self._given_frame = ""  # of the last tracks that were placed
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
        return self._tracks.histories

    @property
    def jumped_at(self) -> int | None:
        """The time in ns of the first frame after a large jump, if the newest tracks have revealed one."""
        return min((each.time for each in self._tracks.found if each.large), default=None)

    def predict(self) -> _Predictions | None:
        predictions = super().predict()
        if predictions is None or self._moment is None or predictions.labels is self._moment.tracks.labels:
            return predictions
        return replace(predictions, labels=self._moment.tracks.labels)  # the user's own classes again

    def placed_tracks(self) -> GroundTracks | None:
        """The newest tracks in a fixed frame, with `map_pose` updated for them; None if they reach none."""
        if self._placed is not None and self._moment is not None:
            self._place_map(self._placed, self._moment.time)
        return self._placed

    def _place_map(self, tracks: GroundTracks, time: int) -> bool:
        """Update `map_pose` for the placed tracks. False if there is no map that is of use to them."""
        return self._map is not None and self._map.place(tracks, time)

    def _follow_jump(self, jump: Jump) -> None:
        transforms, frame, given = self._transforms, self._history_frame, self._given_frame
        if frame is None:
            return
        if (ours := transforms.step_in(frame, given, jump)) is not None:
            self._tracks.steps.expect(ours, None, jump.large)
            self._association.move(lambda places, _: places @ ours[:2, :2].T + ours[:2, 3])
        # A tracker on the vehicle has placed them through the rest of the chain.
        theirs, pose = transforms.step_at_vehicle(given, jump), transforms.newest(frame, given)
        if theirs is not None and pose is not None:
            self._tracks.steps.expect(pose @ theirs @ inverted(pose), jump.stamps, jump.large)

    def _forget_tracks(self) -> None:
        self._tracks.clear()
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

    def _detections(self, tracks: GroundTracks, time: int) -> Detections | None:
        try:
            placed = in_fixed_frame(_tidied(tracks), time, self._transforms, self._frames.fixed)
        except TransformError:  # `_add_tracks` reports it
            return None
        if placed.frame != self._history_frame:
            self._association.clear()
        return ground_detections(placed)

    def _add_tracks(self, moment: Moment[GroundTracks]) -> None:
        tracks = as_known_classes(_tidied(moment.tracks), self._options.labels.own_classes)
        self._tracks.found = []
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
            if len(self.histories):
                advice = f"the tracks' frame changed from '{self._history_frame}' to '{tracks.frame}'"
                self.health.report("frame_change", f"{advice}, so their histories restart")
            self._tracks.clear()
            for adaptation in self._adaptations:
                adaptation.leave_frame()
        self._history_frame, self._placed = tracks.frame, tracks
        self._given_frame = moment.tracks.frame if len(tracks) else self._given_frame
        self._tracks.add(moment.time, moment.keys, tracks)

        def positions(times: Floats) -> tuple[Points, Ints]:
            samples, lengths = self.histories.resampled(moment.time, moment.keys, times)
            return as_points(samples), lengths

        for adaptation in self._adaptations:
            for found in self._tracks.found:
                adaptation.move(found)
            adaptation.observe(moment.time, moment.keys, positions)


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
