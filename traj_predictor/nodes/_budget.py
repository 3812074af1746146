"""How many agents a node has time for."""

import statistics

LEAST_AGENTS = 8

_SPAN, _LEAST_ANSWERS = 0.5, 3  # s, and predictions, over which the load is judged
_BUSY, _IDLE = 0.8, 0.6  # shares of the time
_CUTS = (0.4, 0.85)  # the least and the most of a budget that is kept under overload
_RAISE = 1.2
_PATIENCE = 2  # spans of overload before the first cut, since a single stall is none
_LATE = 0.15  # s: two such predictions in a row need no patience, unless the second has caught up


class Budget:
    """Falls while the node is busy and skips frames, and rises again while it has time to spare."""

    def __init__(self) -> None:
        self.agents: int | None = None  # that may get a model; None for all
        self._strikes = 0
        self._since: float | None = None  # s
        self._frames = 0
        self._last = 0.0  # s that the last prediction took
        self._durations: list[float] = []  # s

    def add(self, start: float, end: float, frames: int, tracks: int) -> None:
        """Take one prediction: its start and end in s, the frames that came for it, and its tracks."""
        self._since = start if self._since is None else self._since
        self._durations.append(end - start)
        self._frames += frames
        answers, span = len(self._durations), end - self._since
        swamped = frames > 1 and self._last > _LATE and end - start > max(self._last / 2, _LATE)
        self._last = end - start
        if not swamped and (span < _SPAN or answers < _LEAST_ANSWERS):
            return
        load, skipped = statistics.median(self._durations) * answers / span, self._frames > answers
        self._strikes = self._strikes + 1 if skipped and load > _BUSY else 0
        if swamped or self._strikes >= (_PATIENCE if self.agents is None else 1):
            kept = min(max(answers / self._frames, _CUTS[0]), _CUTS[1])
            self.agents = max(int(min(self.agents or tracks, tracks) * kept), LEAST_AGENTS)
        elif self.agents is not None and load < _IDLE:
            raised = int(self.agents * _RAISE * _IDLE / max(load, _IDLE / 2)) + 1
            self.agents = raised if raised < tracks else None
        self._since, self._frames, self._durations = end, 0, []
