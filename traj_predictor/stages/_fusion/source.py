"""One of several sources: its tracks are checked, given ids and placed as if they were the only ones."""

from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.health import Health
from traj_predictor.core.predictions import Predictions
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.stages.ground.kalman import walker_filter
from traj_predictor.stages.ground.stage import GroundStage
from traj_predictor.stages.stage import FrameSettings, Moment, TrackOptions

_STEP = 0.05  # s between the samples from which a velocity is filtered
_PAST = _STEP * np.arange(-20, 1)
_FILTER = walker_filter(_STEP, len(_PAST), np.zeros(1))
_SETTLING = 0.4  # s of history until a velocity is known
_MISSED_PERIODS, _SHORTEST_WAIT = 2.5, 0.3  # and s, after which a source counts as silent


@dataclass(frozen=True)
class View:
    """A source's newest N tracks, carried to the scene's time and frame."""

    source: int  # its place in the list
    tracks: GroundTracks
    velocities: Floats  # (N, 2) m/s; zero for a new track
    doubts: Floats  # (N,) from 1 for a new track's velocity, to 0 for a settled one
    age: float  # s by which they were carried forward
    period: float  # s between the source's frames


class Source(GroundStage[Predictions]):
    """A stage that predicts nothing but where its tracks are between two of its frames."""

    name = "agent"

    def __init__(
        self, index: int, frames: FrameSettings, max_gap: float, health: Health, options: TrackOptions
    ) -> None:
        super().__init__(frames, -_PAST[0], max_gap, health, options=replace(options, associate=True))
        self.index = index
        self.period = max_gap / _MISSED_PERIODS  # s
        self._intervals: list[float] = []
        self._time: int | None = None  # ns
        self._velocities, self._doubts = np.zeros((0, 2)), np.zeros(0)

    @property
    def frame(self) -> str | None:
        """The fixed frame in which its tracks are placed."""
        return self._history_frame

    def is_fresh(self, time: int) -> bool:
        """Whether its newest frame still tells anything about `time` ns."""
        wait = min(max(_MISSED_PERIODS * self.period, _SHORTEST_WAIT), self._max_gap)
        return self._time is not None and abs(time - self._time) * 1e-9 <= wait

    def view(self, time: int, frame: str) -> View | None:
        """For a fresh source. None, and reported, if its tracks cannot be brought to that fixed frame."""
        if self._placed is None or self._moment is None:
            return None
        age, velocities = (time - self._moment.time) * 1e-9, self._velocities
        positions = self._placed.positions + age * velocities @ np.eye(2, 3)
        tracks = replace(self._placed, positions=positions, labels=self._moment.tracks.labels)
        if tracks.frame != frame:
            try:
                pose = self._transforms.lookup(frame, tracks.frame, self._moment.time)
            except TransformError as error:
                self.health.report("no_fixed_frame", f"leaving out the tracks of {tracks.source}: {error}")
                return None
            tracks, velocities = tracks.moved(pose, frame), velocities @ pose[:2, :2].T
        return View(self.index, tracks, velocities, self._doubts, age, self.period)

    def _add_tracks(self, moment: Moment[GroundTracks]) -> None:
        super()._add_tracks(moment)
        if self._time is not None:
            self._intervals = [*self._intervals[-8:], (moment.time - self._time) * 1e-9]
            self.period = sorted(self._intervals)[len(self._intervals) // 2]
        self._time = moment.time
        if self._placed is not None:
            samples, lengths = self.histories.resampled(moment.time, moment.keys, _PAST)
            filtered = _FILTER.state(samples - samples[:, -1:], lengths)[:, 1]
            given = np.isfinite(self._placed.velocities.sum(1))
            self._velocities = np.where(given[:, None], self._placed.velocities, filtered)
            self._doubts = np.maximum(1 - (lengths - 1) * _STEP / _SETTLING, 0) * ~given

    def _forget_tracks(self) -> None:
        super()._forget_tracks()
        self._time = None

    def _predict(self, moment: Moment[GroundTracks]) -> None:
        return None
