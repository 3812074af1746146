"""What the stages that predict from tracks share: the checks on a frame of them."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, TypeVar

import numpy as np

from traj_predictor.core._road_features import Signals
from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.camera import Camera, DepthImage, Image
from traj_predictor.core.health import Health
from traj_predictor.core.labels import LabelTable
from traj_predictor.core.limits import MAX_AGENTS
from traj_predictor.core.plans import Plan
from traj_predictor.core.poses import Transform
from traj_predictor.core.predictions import Predictions
from traj_predictor.core.tracks import BoxTracks, GroundTracks, Tracks
from traj_predictor.stages._adapt.adaptation import Adaptation
from traj_predictor.stages._association import Association, Detections
from traj_predictor.stages._base import BaseStage
from traj_predictor.stages._base import FrameSettings as FrameSettings
from traj_predictor.stages._base import FutureStamps as FutureStamps
from traj_predictor.stages._classes import ClassChecks
from traj_predictor.stages._ids import Ids, with_ids
from traj_predictor.stages._shedding import Shedding
from traj_predictor.stages._turns import Turns

Value = Tracks | Transform | Camera | Image | DepthImage | Signals | Plan
"""Anything that a stage can ingest. It ignores the kinds that it has no use for."""

MAX_SCORE = 1e6
"""A score beyond this is treated as invalid."""

_MOST_REHEARSED = 200  # tracks: with more, a node that skips frames might never catch up
_Tracks = TypeVar("_Tracks", bound=Tracks)
_Predictions = TypeVar("_Predictions", bound=Predictions)


@dataclass(frozen=True)
class TrackOptions:
    """How a stage reads its tracks."""

    associate: bool = True  # detections without a usable id are given one
    labels: LabelTable = LabelTable()


@dataclass(frozen=True)
class Moment(Generic[_Tracks]):
    """One frame of usable tracks."""

    tracks: _Tracks
    keys: list[str]  # distinct, also where ids are blank: what histories are kept under
    time: int  # ns: the tracks' stamp, or their arrival if the tracker sets none


class Stage(BaseStage, ABC, Generic[_Tracks, _Predictions]):
    """Ingests stamped values in their order of arrival, and predicts for the newest tracks when asked."""

    tracks_type: ClassVar[type[Tracks]]

    def __init__(
        self, frames: FrameSettings, max_gap: float, health: Health, options: TrackOptions | None = None
    ) -> None:
        """A history survives gaps of up to `max_gap` seconds."""
        super().__init__(frames, health)
        self.budget: int | None = None  # the most agents that get a model; a node that is too slow sets it
        self._shedding = Shedding(health)
        self._max_gap, self._options = max_gap, options or TrackOptions()
        self._moment: Moment[_Tracks] | None = None
        self._blanks = 0
        self._ids = Ids(health)
        self._association = Association(max_gap)
        self._turns = Turns(health)
        self._classes = ClassChecks(health, self._options.labels.own_classes)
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
        elif isinstance(value, DepthImage):
            self._add_depth(value)
        elif isinstance(value, Signals):
            self._add_signals(replace(value, stamp=value.stamp or received))
        return False

    def predict(self) -> _Predictions | None:
        """Predictions for the newest tracks; None if there are none yet, or `health` says why not."""
        return None if self._moment is None else self._predict(self._moment)

    def learned(self) -> dict[str, str]:
        return {name: words for each in self._adaptations for name, words in each.figures().items()}

    @property
    def _tracks_frame(self) -> str | None:
        return self._moment.tracks.frame if self._moment else None

    def _before_news(self) -> None:
        """Finish with the newest frame, so that what is learned does not depend on when a driver asks."""
        if self._adaptation and self._adaptation.wants_lesson:
            if self._moment and len(self._moment.keys) <= _MOST_REHEARSED and self.budget is None:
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

    def _locate(self, tracks: _Tracks, time: int) -> None:
        """Find the sensor's pose for the frame at `time` ns, before any id is given."""

    def _detections(self, tracks: _Tracks, time: int) -> Detections | None:
        """The objects of the frame at `time` ns, for the association; None if it cannot follow them."""
        return None

    def _corrected(self, tracks: _Tracks) -> _Tracks:
        """The same objects, with what is certainly wrong put right. Reports what is doubtful."""
        return tracks

    def _add_signals(self, signals: Signals) -> None:
        """For a stage that heeds traffic signals."""

    def _add_depth(self, depth: DepthImage) -> None:
        """For a stage that lifts boxes."""

    def _add_view(self, view: Camera | Image) -> None:
        """Take a calibration or an image; only stages with a camera do."""

    def _start_afresh(self, after: float) -> None:
        super()._start_afresh(after)
        self._moment = None
        self._association.clear()
        self._forget_tracks()
        for adaptation in self._adaptations:
            adaptation.clear()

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
        if not self._accepts_frame(time):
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
        self._locate(tracks, time)
        bare = not all(tracks.ids)
        if self._options.associate and (bare or len(self._association)):
            tracks = self._associated(tracks, time)
        before, self._moment = self._moment, Moment(tracks, self._keys(tracks.ids), time)
        gap = (time - before.time) * 1e-9 if before and (before.time or tracks.stamp) else 0
        if (
            before
            and gap > self._max_gap
            and (set(before.keys) & set(self._moment.keys) or (bare and before.keys))
        ):
            advice = f"tracks came {gap:.1f} s apart, so they have no history: raise {self.name}.max_gap"
            self.health.report("slow_tracks", advice)
        self._turns.add(time, tracks)
        self._add_tracks(self._moment)
        return True

    def _associated(self, tracks: _Tracks, time: int) -> _Tracks:
        """The same objects, with an id for each that has none."""
        rows = [row for row, track in enumerate(tracks.ids) if not track]
        blank = tracks if len(rows) == len(tracks) else tracks.take(rows)
        if (found := self._detections(blank, time)) is None:
            return tracks
        self.health.notes["blank_id"] = (
            "objects came with a blank id, or one such as -1, so we give them ids: if you have a tracker, "
            "use its topic (such as /yolo/tracking), not the detector's"
        )
        given = iter(self._association.ids_of(time, found, blank.labels, blank.scores))
        return with_ids(tracks, [track or next(given) for track in tracks.ids])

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
            "stand still: use the tracker's topic (such as /yolo/tracking), or set associate to true"
        )
        self.health.report("blank_id", advice, ids.count(""))
        self._blanks += len(ids)
        return [track or f"\0{self._blanks + row}" for row, track in enumerate(ids)]
