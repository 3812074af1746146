"""Histories on the ground in which neither a jump of the frame nor an id's leap looks like motion."""

from copy import deepcopy

import numpy as np

from traj_predictor.core._steps import Found, StepFinder
from traj_predictor.core.arrays import Floats
from traj_predictor.core.health import Health
from traj_predictor.core.history import Histories
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.leaps import LEAP_MARGIN, SPEED_SPAN, ground_leaps
from traj_predictor.core.tracks import GroundTracks

_UNDO_SPAN = 1_500_000_000  # ns for which a jump that is reported late can still undo a restart


class TrackHistories:
    """Moves the histories with each step that `steps` finds, and restarts those whose id leaps."""

    def __init__(self, span: float, max_gap: float, health: Health) -> None:
        self.histories = Histories(2, span, max_gap)
        self.steps = StepFinder()
        self.found: list[Found] = []  # with the newest frame
        self._health = health
        self._before_leap: tuple[int, Histories] | None = None  # ns, and the histories until then

    def clear(self) -> None:
        """Forget every track."""
        self.histories.clear()
        self.steps.clear()
        self._before_leap = None

    def add(self, time: int, keys: list[str], tracks: GroundTracks) -> None:
        """Take the tracks at `time` ns, in the same fixed frame as the earlier ones."""
        if tracks.shifts is not None:
            self.histories.shift(keys, tracks.shifts)
        deviations = np.sqrt(np.trace(tracks.covariances, axis1=1, axis2=2))
        self.found = self.steps.add(time, keys, tracks.positions, deviations)
        if self._before_leap and time - self._before_leap[0] > _UNDO_SPAN:
            self._before_leap = None
        if self.found:
            self._follow_steps(time, tracks.frame)
        leaps = self._leaps(time, keys, tracks, deviations)
        if leaps:
            advice = f"the id '{tracks.ids[leaps[0]]}' jumped, so its history restarts: check the tracker"
            self._health.report("id_leap", advice, len(leaps))
            self._before_leap = time, deepcopy(self.histories)
        self.histories.add(time, keys, tracks.positions[:, :2], leaps)

    def _follow_steps(self, time: int, frame: str) -> None:
        leap, self._before_leap = self._before_leap, None
        undo = leap is not None and any(each.time == leap[0] for each in self.found)
        if leap and undo:  # what looked like a leap was this step
            self.histories = leap[1]
        for each in self.found:
            self.histories.move(each.step.of_pairs, each.time)
            if not each.announced:
                # Not a fault: if the jump's transform is only late, it is reported when it comes.
                note = f"all tracks in '{frame}' once jumped together, and their histories moved with them"
                self._health.notes["tracks_jump"] = note
        if leap and undo:
            for earlier in self.steps.recent(leap[0])[:-1]:
                self.histories.add(*earlier)

    def _leaps(self, time: int, keys: list[str], tracks: GroundTracks, deviations: Floats) -> list[int]:
        """The tracks that moved farther than their object can, as when a tracker reuses an id."""
        last, ages = self.histories.latest(time, keys)
        distances = np.hypot(*(tracks.positions[:, :2] - last).T)
        if not (distances > LEAP_MARGIN).any():
            return []
        walking = np.array([label == PEDESTRIAN for label in tracks.labels])
        speeds = self.histories.speeds(keys, SPEED_SPAN)
        leaps: list[int] = np.flatnonzero(ground_leaps(distances, ages, walking, deviations, speeds)).tolist()
        return leaps
