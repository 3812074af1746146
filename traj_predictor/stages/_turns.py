"""Two sources on one topic show as frames that take turns."""

from collections import deque

from traj_predictor.core.health import Health
from traj_predictor.core.tracks import Tracks

_RETURNS = 6  # within the span: a single agent may well come and go now and then
_SPAN = 4_000_000_000  # ns


class Turns:
    """Reports a stream that keeps going back to a coordinate frame, or to a set of ids, that it had left."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._present: tuple[str, set[str]] = ("", set())
        self._left = self._present
        self._returns: deque[int] = deque(maxlen=_RETURNS)  # ns

    def add(self, time: int, tracks: Tracks) -> None:
        """Take the frame at `time` ns."""
        if not (ids := set(tracks.ids) - {""}):
            return
        before, self._present = self._present, (tracks.frame, ids)
        if self._continues(before):
            return
        if self._continues(self._left):
            self._returns.append(time)
            if len(self._returns) == _RETURNS and 0 < time - self._returns[0] < _SPAN:
                self._health.report(
                    "two_sources",
                    "two sets of tracks take turns, as when two publishers share a topic: give each its own. "
                    "For 3D tracks, list the topics as in objects:=/first,/second",
                )
        self._left = before

    def _continues(self, earlier: tuple[str, set[str]]) -> bool:
        frame, ids = self._present
        return frame == earlier[0] and not ids.isdisjoint(earlier[1])
