"""What all stages share: time, frames, and the checks on a frame of tracks."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from traj_predictor.core.arrays import Bools
from traj_predictor.core.camera import Camera, Image
from traj_predictor.core.health import Health
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.core.predictions import Predictions
from traj_predictor.core.schema import setting
from traj_predictor.core.tracks import Tracks
from traj_predictor.core.transforms import TransformBuffer

Value = Tracks | Transform | Camera | Image
"""Anything that a stage can ingest. It ignores the kinds that it has no use for."""

_JUMP = 1_000_000_000  # ns back in time that count as a new start
_Tracks = TypeVar("_Tracks", bound=Tracks)
_Predictions = TypeVar("_Predictions", bound=Predictions)


@dataclass(frozen=True)
class FrameSettings:
    """Coordinate frames."""

    base: str = setting("base_link", "The vehicle's frame, until odometry names it")
    fixed: tuple[str, ...] = setting(("map", "odom", "world"), "Frames that do not move with the vehicle")
    ground_height: float = setting(0.0, "Height of the ground in the vehicle's frame", "m", low=-20, high=20)
    max_extrapolation: float = setting(0.2, "How far a pose is extended in time", "s", low=0, high=5)


@dataclass(frozen=True)
class Moment(Generic[_Tracks]):
    """One frame of usable tracks."""

    tracks: _Tracks
    keys: list[str]  # distinct, also where ids are blank: what histories are kept under
    time: int  # ns: the tracks' stamp, or their arrival if the tracker sets none


class Stage(ABC, Generic[_Tracks, _Predictions]):
    """Ingests stamped values in their order of arrival, and predicts for the newest tracks when asked."""

    name: ClassVar[str]
    tracks_type: ClassVar[type[Tracks]]

    def __init__(self, frames: FrameSettings, health: Health) -> None:
        self.health = health
        self._frames = frames
        self._transforms = TransformBuffer(frames.max_extrapolation)
        self._moment: Moment[_Tracks] | None = None
        self._newest: dict[object, int] = {}  # stamp by stream
        self._blanks = 0

    def ingest(self, value: Value, received: int = 0) -> bool:
        """Take one value, which arrived at `received` ns. True if there are now new tracks to predict."""
        if isinstance(value, self.tracks_type):
            return self._ingest_tracks(value, received)  # type: ignore[arg-type]
        if isinstance(value, Transform):
            self._ingest_transform(value)
        elif isinstance(value, Camera | Image):
            self._add_view(value)
        return False

    def predict(self) -> _Predictions | None:
        """Predictions for the newest tracks; None if there are none yet, or `health` says why not."""
        return None if self._moment is None else self._predict(self._moment)

    def reset(self) -> None:
        """Forget all that is tied to time. Calibration and static transforms stay."""
        self._transforms.clear()
        self._newest.clear()
        self._moment = None
        self._forget_poses()

    @abstractmethod
    def _valid(self, tracks: _Tracks) -> Bools:
        """(N,): the tracks whose numbers can be used. Reports the others."""

    @abstractmethod
    def _add_tracks(self, moment: Moment[_Tracks]) -> None:
        """Extend the histories. Called for every frame, also those that are never predicted."""

    @abstractmethod
    def _predict(self, moment: Moment[_Tracks]) -> _Predictions | None:
        """Predict for the frame that was added last."""

    @abstractmethod
    def _forget_poses(self) -> None:
        """Drop whatever was placed with odometry that no longer holds."""

    def _add_view(self, view: Camera | Image) -> None:
        """Take a calibration or a picture; only stages with a camera do."""

    def _ingest_transform(self, transform: Transform) -> None:
        if not transform.static:
            self._follow_clock((type(transform), transform.parent, transform.child), transform.stamp)
        if isinstance(transform, Odometry):
            last = self._transforms.odometry
            if self._transforms.jumps(transform) or (last is not None and last.parent != transform.parent):
                self.health.report(
                    "odometry_jump", "odometry jumped, so histories on the ground start afresh"
                )
                self._transforms.clear()
                self._forget_poses()
        self._transforms.add(transform)

    def _ingest_tracks(self, tracks: _Tracks, received: int) -> bool:
        time = tracks.stamp
        if time == 0 and self._moment is not None and self._moment.tracks.stamp == 0:
            self.health.report(
                "zero_stamp",
                "the tracks' header.stamp is zero, so their arrival times are used: stamp the images",
            )
            time = received
        if not self._follow_clock(Tracks, time):
            self.health.report("late_tracks", "dropped tracks whose stamp is not newer than the last ones'")
            return False
        valid = self._valid(tracks)
        tracks = self._distinct(tracks if valid.all() else tracks.take(np.flatnonzero(valid)))
        self._moment = Moment(tracks, self._keys(tracks.ids), time)
        self._add_tracks(self._moment)
        return True

    def _follow_clock(self, stream: object, stamp: int) -> bool:
        """Start afresh if the stream's time jumps back. False if the stamp is merely late."""
        newest = self._newest.get(stream)
        if newest is not None and stamp < newest - _JUMP:
            self.health.report(
                "time_jump", f"time jumped back by {(newest - stamp) * 1e-9:.1f} s: starting afresh"
            )
            self.reset()
        elif newest is not None and stamp <= newest:
            return False
        self._newest[stream] = stamp
        return True

    def _distinct(self, tracks: _Tracks) -> _Tracks:
        """Of the tracks that share an id, the one with the highest score."""
        if len(set(tracks.ids)) == len(tracks):
            return tracks
        repeated = [track for track, count in Counter(tracks.ids).items() if track and count > 1]
        if not repeated:
            return tracks
        best = {tracks.ids[row]: row for row in np.argsort(tracks.scores, kind="stable")}
        rows = [row for row, track in enumerate(tracks.ids) if not track or best[track] == row]
        advice = f"the id '{repeated[0]}' came twice in one frame: kept the one with the higher score"
        self.health.report("repeated_id", advice, len(tracks) - len(rows))
        return tracks.take(rows)

    def _keys(self, ids: list[str]) -> list[str]:
        if all(ids):
            return ids
        advice = (
            "objects without an id have no history, so they are predicted to stay: use the tracker's topic "
            "(such as /yolo/tracking), not the detector's"
        )
        self.health.report("blank_id", advice, ids.count(""))
        self._blanks += len(ids)
        return [track or f"\0{self._blanks + row}" for row, track in enumerate(ids)]
