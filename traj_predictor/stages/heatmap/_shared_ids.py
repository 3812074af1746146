"""The agent node's ids for the heatmap node's tracks.

Ids that we give follow from the frame in which a track began. Nodes that started apart, or that lost a
message, saw different frames.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats
from traj_predictor.core.predictions import GroundPredictions, HeatmapPredictions
from traj_predictor.stages._association import best_pairs

_FRAMES = 16  # by which either node may be ahead
_SAME_TIME = 50_000_000  # ns: with several sources, the nodes' scenes may follow different ones
_SAME_PLACE = 0.5  # m


@dataclass(frozen=True)
class _Places:
    """Of a frame's predictions, which are too large to keep."""

    stamp: int  # ns
    frame: str
    ids: list[str]
    positions: Floats  # (N, 2) m

    @classmethod
    def of(cls, predictions: GroundPredictions | HeatmapPredictions) -> "_Places":
        return cls(predictions.stamp, predictions.frame, predictions.ids, predictions.positions[:, :2].copy())


class SharedIds:
    """Matches the two nodes' tracks by their places in the newest frame that both have answered."""

    def __init__(self) -> None:
        self._theirs: deque[_Places] = deque(maxlen=_FRAMES)
        self._ours: deque[_Places] = deque(maxlen=_FRAMES)
        self._names: dict[str, str] = {}

    def add(self, trajectories: GroundPredictions) -> None:
        """Take the agent node's next predictions."""
        self._theirs.appendleft(_Places.of(trajectories))

    def renamed(self, heatmaps: HeatmapPredictions) -> HeatmapPredictions:
        """The next heatmaps, under the agent node's ids as far as those are known."""
        self._ours.appendleft(_Places.of(heatmaps))
        for ours in self._ours:
            theirs = min(self._theirs, key=lambda each: abs(each.stamp - ours.stamp), default=None)
            if (
                theirs is not None
                and abs(theirs.stamp - ours.stamp) < _SAME_TIME
                and theirs.frame == ours.frame
            ):
                self._match(ours, theirs)
                break
        ids = [self._names.get(track, track) for track in heatmaps.ids]
        return replace(heatmaps, ids=ids) if len(set(ids)) == len(ids) else heatmaps

    def _match(self, ours: _Places, theirs: _Places) -> None:
        apart = np.linalg.norm(ours.positions[:, None] - theirs.positions, axis=2)
        recent = {track for each in self._ours for track in each.ids}
        self._names = {track: name for track, name in self._names.items() if track in recent}
        for row, other in zip(*best_pairs(apart - _SAME_PLACE), strict=True):
            self._names[ours.ids[row]] = theirs.ids[other]
