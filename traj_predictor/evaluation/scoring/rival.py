"""Another predictor's output, paired with ours object by object."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.poses import moved
from traj_predictor.core.predictions import BoxPredictions
from traj_predictor.evaluation.scoring.forecast import (
    Forecast,
    Frame,
    Published,
    forecast_of,
    joined,
    present_of,
)
from traj_predictor.evaluation.scoring.protocols import Rules

MISMATCHES = {
    "no_stamp": "it had no message with that stamp",
    "other_frame": "TF did not link its frame to ours",
    "no_object": "it had no such object at that place",
    "too_short": "its paths ended before the horizon",
}
"""Why a scored prediction is not compared."""

_MOST_FRAMES = 4096


class Rival:
    """Keeps its messages until ours of the same stamp are scored."""

    def __init__(self) -> None:
        self._frames: dict[int, Published] = {}

    def add(self, time: int, predictions: Published) -> None:
        """Take the predictions for a time in ns."""
        self._frames[time] = predictions
        if len(self._frames) > _MOST_FRAMES:
            del self._frames[next(iter(self._frames))]

    def forget(self, before: int) -> None:
        """Drop the messages before a time in ns."""
        self._frames = {time: each for time, each in self._frames.items() if time >= before}

    def answers(
        self, frames: Sequence[Frame], frame_name: str, scored: Bools, rules: Rules, unmatched: Counter[str]
    ) -> tuple[Ints, Forecast] | None:
        """Which of the `scored` rows of these frames it predicted too, with at most our number of modes."""
        found, parts, start = [], [], 0
        for frame in frames:
            rows = np.flatnonzero(scored[start : start + len(frame.ids)])
            theirs = self._frames.pop(frame.time, None)
            if theirs is None or not len(theirs):
                unmatched["no_stamp" if theirs is None else "no_object"] += len(rows)
            elif theirs.frame != frame_name:
                unmatched["other_frame"] += len(rows)
            elif len(rows):
                partners = _partners(frame, theirs, rules.same_place)[rows]
                unmatched["no_object"] += int((partners < 0).sum())
                found.append(start + rows[partners >= 0])
                forecast = forecast_of(theirs, rules.times, rules.horizons).take(partners[partners >= 0])
                parts.append(forecast.likeliest(frame.forecast.modes[rows[partners >= 0]]))
            start += len(frame.ids)
        if not parts:
            return None
        forecast = joined(parts)
        whole = forecast.whole()
        unmatched["too_short"] += int((~whole).sum())
        places = (np.cumsum(scored) - 1)[np.concatenate(found)[whole]]
        return (places, forecast.take(whole)) if whole.any() else None


def in_frame(predictions: Published, frame: str, pose: Floats) -> Published:
    """Paths on the ground in another frame, through the (4, 4) pose of their own frame in that one."""
    assert not isinstance(predictions, BoxPredictions)
    positions = moved(pose, predictions.positions)
    offsets = (predictions.points - predictions.positions[:, None, None, :2]) @ pose[:2, :2].T
    return replace(
        predictions, frame=frame, positions=positions, points=positions[:, None, None, :2] + offsets
    )


def _partners(ours: Frame, theirs: Published, tolerance: float) -> Ints:
    """(N,): their row for each of ours, or -1.

    Objects match by position, since ids differ between message types. The id only breaks a tie.
    """
    apart = np.abs(ours.present[:, None] - present_of(theirs)).max(-1)
    near = apart <= tolerance
    same_id = np.array(ours.ids, object)[:, None] == np.array(theirs.ids, object)
    cost = np.where(near, np.where(same_id, -1, apart), np.inf)
    partners = cost.argmin(1)
    mutual = cost.argmin(0)[partners] == np.arange(len(partners))
    return np.where(near.any(1) & mutual, partners, -1)
