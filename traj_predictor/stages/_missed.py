"""The last predictions of agents that the tracker has just lost."""

from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from traj_predictor.core.heatmaps import Heatmaps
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


def rows_of(predictions: _Predictions, rows: list[int]) -> _Predictions:
    """The predictions of some agents."""
    taken: dict[str, Any] = {}
    for name, value in vars(predictions).items():
        if isinstance(value, np.ndarray):
            taken[name] = value[rows]
        elif isinstance(value, list):
            taken[name] = [value[row] for row in rows]
        elif isinstance(value, Heatmaps):
            taken[name] = value.take(np.array(rows))
    return replace(predictions, **taken)
