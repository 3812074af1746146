"""The last predictions of agents that the tracker has just lost."""

from typing import Generic, TypeVar

from traj_predictor.core._rows import rows_of
from traj_predictor.core.limits import MAX_AGENTS
from traj_predictor.core.predictions import Predictions

_Predictions = TypeVar("_Predictions", bound=Predictions)


class MissedAgents(Generic[_Predictions]):
    """Keeps an agent's last prediction until its id comes back, or for `span` seconds."""

    def __init__(self, span: float) -> None:
        self._span = round(span * 1e9)
        self._newest: tuple[int, _Predictions] | None = None
        self._kept: list[tuple[int, _Predictions]] = []  # each with its time in ns, the newest first

    def add(self, time: int, predictions: _Predictions) -> None:
        """Take the predictions for the tracks at `time` ns."""
        if self._newest and self._newest[0] == time:  # the same frame, predicted again
            return
        present, room, kept = {"", *predictions.ids}, MAX_AGENTS, []
        for seen, earlier in [self._newest, *self._kept] if self._newest else ():
            if 0 < time - seen <= self._span and earlier.frame == predictions.frame:
                rows = [row for row, track in enumerate(earlier.ids) if track not in present][:room]
                if rows:
                    kept.append((seen, earlier if len(rows) == len(earlier) else rows_of(earlier, rows)))
                    room -= len(rows)
        self._newest, self._kept = (time, predictions), kept

    def kept(self) -> list[tuple[float, _Predictions]]:
        """Those that the newest frame lacks, in groups that were last seen so many seconds before it."""
        now = self._newest[0] if self._newest else 0
        return [((now - seen) * 1e-9, predictions) for seen, predictions in self._kept]
