"""What all stages share: time, frames, and the checks on a frame of tracks."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, TypeVar

import numpy as np

from traj_predictor.core._link import Jump
from traj_predictor.core._road_features import Signals
from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.camera import Camera, Image
from traj_predictor.core.health import Health
from traj_predictor.core.limits import MAX_AGENTS
from traj_predictor.core.poses import Odometry, Transform
from traj_predictor.core.predictions import Predictions
from traj_predictor.core.schema import setting
from traj_predictor.core.tracks import BoxTracks, GroundTracks, Tracks
from traj_predictor.core.transforms import TIME_JUMP, TransformBuffer
from traj_predictor.stages._adapt.adaptation import Adaptation
from traj_predictor.stages._classes import ClassChecks
from traj_predictor.stages._ids import Ids
from traj_predictor.stages._pose_checks import PoseChecks

Value = Tracks | Transform | Camera | Image | Signals
"""Anything that a stage can ingest. It ignores the kinds that it has no use for."""

MAX_SCORE = 1e6
"""A score beyond this is treated as invalid."""

_MOST_REHEARSED = 200  # tracks: with more, a node that skips frames might never catch up
_FAR_AHEAD = 60_000_000_000  # ns more than the time that has passed
_Tracks = TypeVar("_Tracks", bound=Tracks)
_Predictions = TypeVar("_Predictions", bound=Predictions)


class FutureStamps:
    """A stamp far ahead would end every history, and make all that follow look like a new start.

    So it is accepted only after two in a row.
    """

    def __init__(self, health: Health) -> None:
        self._health = health
        self._latest: dict[str, tuple[int, int]] = {}  # by stream: the highest stamp so far, and its arrival
        self._suspect: set[str] = set()

    def rejects(self, stream: str, stamp: int, received: int) -> bool:
        """Whether to drop a message that arrived at `received` ns. Without either time, none is."""
        if not stamp or not received:
            return False
        highest, arrival = self._latest.get(stream, (stamp, received))
        ahead = stamp - highest - max(received - arrival, 0)
        if ahead > _FAR_AHEAD and stream not in self._suspect:
            self._suspect.add(stream)
            advice = f"dropped a message of the {stream} that is stamped {ahead * 1e-9:.0f} s in the future"
            self._health.report("future_stamp", f"{advice}: check its publisher's clock")
            return True
        self._suspect.discard(stream)
        if stamp >= highest:
            self._latest[stream] = stamp, received
        return False


@dataclass(frozen=True)
class FrameSettings:
    """Coordinate frames."""

    base: str = setting(
        "base_link", "The vehicle's frame; if it is not in TF, the odometry's child frame is used"
    )
    fixed: tuple[str, ...] = setting(("map", "odom", "world"), "Frames that do not move with the vehicle")
    ground_height: float = setting(
        0.0, "The ground's z in the vehicle's frame; 0 means that of `base_footprint`", "m", low=-20, high=20
    )
    max_extrapolation: float = setting(0.2, "Longest extrapolation past the newest pose", "s", low=0, high=5)

    def ground_in(self, vehicle: str, transforms: TransformBuffer) -> float:
        """The ground's z in metres, in the vehicle's frame: as it is set, or else as TF gives it."""
        return self.ground_height or transforms.footprint_height(vehicle)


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

    def __init__(self, frames: FrameSettings, max_gap: float, health: Health) -> None:
        """A history survives gaps of up to `max_gap` seconds."""
        self.health = health
        self._max_gap = max_gap
        self._frames = frames
        self._transforms = TransformBuffer(frames.max_extrapolation, frames.base, frames.fixed)
        self._pose_checks = PoseChecks(self._transforms, frames.base, health)
        self._moment: Moment[_Tracks] | None = None
        self._newest: dict[str, int] = {}  # stamp by stream
        self._future = FutureStamps(health)
        self._blanks = 0
        self._ids = Ids(health)
        self._classes = ClassChecks(health)
        self._adaptations: list[Adaptation] = []  # all that learn from this stage's tracks
        self._adaptation: Adaptation | None = None  # the one of them that corrects its paths

    @property
    def moment(self) -> Moment[_Tracks] | None:
        """The newest frame of tracks, as it was accepted."""
        return self._moment

    def ingest(self, value: Value, received: int = 0) -> bool:
        """Take one value, which arrived at `received` ns. True if there are now new tracks to predict."""
        self._before_news()
        if isinstance(value, self.tracks_type):
            return self._ingest_tracks(value, received)  # type: ignore[arg-type]
        if isinstance(value, Transform):
            self._ingest_transform(value, received)
        elif isinstance(value, Camera | Image):
            self._add_view(value)
        elif isinstance(value, Signals):
            self._add_signals(replace(value, stamp=value.stamp or received))
        return False

    def predict(self) -> _Predictions | None:
        """Predictions for the newest tracks; None if there are none yet, or `health` says why not."""
        return None if self._moment is None else self._predict(self._moment)

    def learned(self) -> dict[str, str]:
        """What the stage has learned on the job so far, in words."""
        return {name: words for each in self._adaptations for name, words in each.figures().items()}

    def _before_news(self) -> None:
        """Finish with the newest frame, so that what is learned does not depend on when a driver asks."""
        if self._adaptation and self._adaptation.wants_lesson:
            if self._moment and len(self._moment.keys) <= _MOST_REHEARSED:
                self._rehearse()
            self._adaptation.pass_over()

    def _rehearse(self) -> None:
        """Predict for a frame that nobody asked about, only to learn from it."""
        self.predict()

    def _start_adapting(self, adaptation: Adaptation) -> None:
        self._adaptation = adaptation
        self._adaptations.append(adaptation)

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
    def _forget_tracks(self) -> None:
        """Drop every history."""

    def _follow_jump(self, jump: Jump) -> None:
        """Move whatever was placed with the earlier poses of a link that has jumped."""

    def _corrected(self, tracks: _Tracks) -> _Tracks:
        """The same objects, with what is certainly wrong put right. Reports what is doubtful."""
        return tracks

    def _add_signals(self, signals: Signals) -> None:
        """For a stage that heeds traffic signals."""

    def _add_view(self, view: Camera | Image) -> None:
        """Take a calibration or an image; only stages with a camera do."""

    def _vehicle_pose(self, frame: str, time: int) -> Floats | None:
        """(4, 4) in that frame at `time` ns; None if it is unknown."""
        return self._transforms.find(frame, self._transforms.vehicle_frame(self._frames.base), time)

    def _start_afresh(self, after: float) -> None:
        """Poses up to the stamp `after` are already of the new time, and stay."""
        self._transforms.clear(after)
        self._newest.clear()
        self._moment = None
        self._forget_tracks()
        for adaptation in self._adaptations:
            adaptation.clear()

    def _ingest_transform(self, transform: Transform, received: int) -> None:
        if isinstance(transform, Odometry):
            if self._future.rejects("odometry", transform.stamp, received):
                return
            self._follow_clock("odometry", transform.stamp)
            if (last := self._transforms.odometry) and last.parent != transform.parent:
                advice = f"the odometry's frame changed from '{last.parent}' to '{transform.parent}'"
                self.health.report("odometry_jump", f"{advice}, so histories on the ground restart")
                self._transforms.clear()
        elif transform.child == self._frames.base and transform.parent in self._frames.fixed:
            moving = not transform.static
            if moving and self._future.rejects("vehicle's TF", transform.stamp, received):
                return
        self._pose_checks.check_parent(transform)
        if jump := self._transforms.add(transform):
            self._follow_jump(jump)
            if jump.large and self._is_affected(jump):
                self._pose_checks.report_jump(jump)
        if isinstance(transform, Odometry):
            self._pose_checks.check_odometry(transform, jump is not None)

    def _is_affected(self, jump: Jump) -> bool:
        """False for a static link that places neither the vehicle nor the tracks, such as a gripper's."""
        vehicle = self._transforms.vehicle_frame(self._frames.base)
        ends = (*self._frames.fixed, self._moment.tracks.frame) if self._moment else ()
        return jump.stamp > 0 or any(self._transforms.step_in(end, vehicle, jump) is not None for end in ends)

    def _ingest_tracks(self, tracks: _Tracks, received: int) -> bool:
        time = tracks.stamp
        if self._future.rejects("tracks", time, received):
            return False
        last = self._moment
        if time == 0 and not len(tracks) and last and (last.tracks.stamp or not (last.time or last.keys)):
            # A tracker that stamps only its detections has no stamp for a frame without any.
            if not last.keys:
                return False
            time = last.time + 1
            tracks = replace(tracks, stamp=time)
        if time == 0 and self._moment is not None and self._moment.tracks.stamp == 0:
            self.health.report(
                "zero_stamp",
                "the tracks' header.stamp is zero, so their arrival times are used: stamp the images",
            )
            time = received
        if not self._follow_clock("tracks", time):
            self.health.report("late_tracks", "dropped tracks whose stamp is not newer than the last ones'")
            return False
        for fault, advice in tracks.faults:
            self.health.report(fault, advice)
        valid = self._valid(tracks)
        tracks = self._distinct(
            self._ids.distinct(tracks if valid.all() else tracks.take(np.flatnonzero(valid)))
        )
        if len(tracks) > MAX_AGENTS:
            tracks = self._nearest(tracks, time)
        if not (scored := np.abs(tracks.scores) < MAX_SCORE).all():
            tracks = replace(tracks, scores=np.where(scored, tracks.scores, 0.0))
        self._classes.note_unknown(tracks)
        tracks = self._corrected(tracks)
        before, self._moment = self._moment, Moment(tracks, self._keys(tracks.ids), time)
        gap = (time - before.time) * 1e-9 if before and (before.time or tracks.stamp) else 0
        if before and gap > self._max_gap and set(before.keys) & set(self._moment.keys):
            advice = f"tracks came {gap:.1f} s apart, so they have no history: raise {self.name}.max_gap"
            self.health.report("slow_tracks", advice)
        self._add_tracks(self._moment)
        return True

    def _follow_clock(self, stream: str, stamp: int) -> bool:
        """Restart if the stream's time jumps back. False if the stamp is merely late."""
        newest = self._newest.get(stream)
        if newest is not None and stamp < newest - TIME_JUMP:
            advice = (
                f"the time of the {stream} jumped back by {(newest - stamp) * 1e-9:.1f} s: histories restart"
            )
            self.health.report("time_jump", advice)
            self._start_afresh(stamp + TIME_JUMP)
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
        best = {tracks.ids[row]: row for row in np.argsort(-tracks.scores, kind="stable")[::-1]}
        rows = [row for row, track in enumerate(tracks.ids) if not track or best[track] == row]
        advice = f"the id '{repeated[0]}' came twice in one frame: kept the one with the higher score"
        self.health.report("repeated_id", advice, len(tracks) - len(rows))
        return tracks.take(rows)

    def _nearest(self, tracks: _Tracks, time: int) -> _Tracks:
        """As many as the limit allows, in their given order."""
        advice = (
            f"a frame has {len(tracks)} objects, so only the nearest {MAX_AGENTS} are predicted: "
            "raise the tracker's score threshold"
        )
        self.health.report("too_many_agents", advice, len(tracks) - MAX_AGENTS)
        return tracks.take(np.sort(np.argsort(self._remoteness(tracks, time), kind="stable")[:MAX_AGENTS]))

    def _remoteness(self, tracks: Tracks, time: int) -> Floats:
        """(N,): rises with the distance from the vehicle or, if its pose is unknown, from the crowd."""
        if isinstance(tracks, BoxTracks):
            return tracks.boxes[:, 1] - tracks.boxes[:, 3]
        assert isinstance(tracks, GroundTracks)
        vehicle = self._vehicle_pose(tracks.frame, time)
        if vehicle is not None:
            centre = vehicle[:3, 3]
        else:
            centre = np.median(tracks.positions, 0) if tracks.frame in self._frames.fixed else np.zeros(3)
        return np.linalg.norm(tracks.positions - centre, axis=1)

    def _keys(self, ids: list[str]) -> list[str]:
        if all(ids):
            return ids
        advice = (
            "objects without an id, or with one such as -1, have no history, so they are predicted to "
            "stand still: use the tracker's topic (such as /yolo/tracking), not the detector's"
        )
        self.health.report("blank_id", advice, ids.count(""))
        self._blanks += len(ids)
        return [track or f"\0{self._blanks + row}" for row, track in enumerate(ids)]
