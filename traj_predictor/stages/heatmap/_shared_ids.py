"""The agent node's ids for the heatmap node's tracks.

Ids that we give follow from the frame in which a track began. Nodes that started apart, or that lost a
message, saw different frames.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from traj_predictor.core.predictions import GroundPredictions, HeatmapPredictions
from traj_predictor.stages._association import best_pairs

_FRAMES = 16  # by which either node may be ahead
_SAME_TIME = 50_000_000  # ns: with several sources, the nodes' scenes may follow different ones
_SAME_PLACE = 0.5  # m


class SharedIds:
    """Matches the two nodes' tracks by their places in the newest frame that both have answered."""

    def __init__(self) -> None:
        self._theirs: deque[GroundPredictions] = deque(maxlen=_FRAMES)
        self._ours: deque[HeatmapPredictions] = deque(maxlen=_FRAMES)
        self._names: dict[str, str] = {}

    def add(self, trajectories: GroundPredictions) -> None:
        """Take the agent node's next predictions."""
        self._theirs.appendleft(trajectories)

    def renamed(self, heatmaps: HeatmapPredictions) -> HeatmapPredictions:
        """The next heatmaps, under the agent node's ids as far as those are known."""
        self._ours.appendleft(heatmaps)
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

    def _match(self, ours: HeatmapPredictions, theirs: GroundPredictions) -> None:
        apart = np.linalg.norm(ours.positions[:, None, :2] - theirs.positions[:, :2], axis=2)
        recent = {track for each in self._ours for track in each.ids}
        self._names = {track: name for track, name in self._names.items() if track in recent}
        for row, other in zip(*best_pairs(apart - _SAME_PLACE), strict=True):
            self._names[ours.ids[row]] = theirs.ids[other]
