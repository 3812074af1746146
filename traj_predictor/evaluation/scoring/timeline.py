"""The truth: a few seconds of frames, sorted into unbroken runs of each track."""

from collections.abc import Sequence

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.leaps import SPEED_SPAN, box_leaps, ground_leaps
from traj_predictor.evaluation.scoring.forecast import Frame
from traj_predictor.evaluation.scoring.protocols import Rules

REASONS = {
    "track_ended": "the track ended before the horizon",
    "gap": "the track had a gap longer than scoring.max_gap",
    "id_leap": "the id jumped to another object",
    "no_id": "the object had no id",
    "odometry_jump": "the vehicle's pose jumped",
    "time_jump": "the time jumped back",
    "frame_change": "the frame or the image size changed",
    "recording_ended": "the recording ended before the horizon",
    "late": "the stamp was not newer than the one before",
    "not_finite": "the prediction or its track was not finite",
}
"""Why a prediction is not scored."""

CODES = {reason: code for code, reason in enumerate(REASONS)}
SCORED = -1
TOLERANCE = 2e-3  # s by which a track may fall short of a time and still cover it


class Timeline:
    """The R rows of some frames, which are in the order of time. Rows count through the frames."""

    def __init__(
        self,
        frames: Sequence[Frame],
        rules: Rules,
        jumps: Sequence[int],
        width: int | None,
        end: str,
    ) -> None:
        """No run crosses the times of `jumps`, in ns. `end` is the reason why the last frame is the last.

        `width` is the image's for boxes, and None on the ground.
        """
        self._rules = rules
        counts, numbers = [len(frame.ids) for frame in frames], {"": 0}
        tracks = np.array([numbers.setdefault(each, len(numbers)) for frame in frames for each in frame.ids])
        order = np.argsort(tracks, kind="stable")
        self._places = np.argsort(order)  # of each row in the sorted samples
        stamps = np.array([frame.time for frame in frames])
        tracks, times = tracks[order], np.repeat((stamps - stamps[0]) * 1e-9, counts)[order]
        eras = np.repeat(np.searchsorted(sorted(jumps), stamps, "right"), counts)[order]
        walking = np.array([label == PEDESTRIAN for frame in frames for label in frame.labels], bool)[order]
        variances = np.nan_to_num(np.concatenate([frame.noise for frame in frames]).trace(0, 1, 2))[order]
        self._values = values = np.concatenate([frame.present for frame in frames]).astype(float)[order]

        # What lies between each sample and the next. A later line overrules an earlier one.
        seconds, span = np.diff(times), (stamps[-1] - stamps[0]) * 1e-9
        breaks = np.full(len(times), CODES["track_ended"])
        between = np.where(seconds > rules.max_gap + TOLERANCE, CODES["gap"], SCORED)
        if width is not None:
            leaps = box_leaps(values[:-1], values[1:], seconds, width)
        else:
            speeds = _own_speeds(tracks, times, values, rules.history_gap)[:-1]
            distances = np.hypot(*np.diff(values.T))
            leaps = ground_leaps(distances, seconds, walking[1:], np.sqrt(variances[1:]), speeds)
        between[leaps] = CODES["id_leap"]
        between[np.diff(eras) != 0] = CODES["odometry_jump"]
        goes_on = (np.diff(tracks) == 0) & (seconds <= max(rules.history_gap, rules.max_gap) + TOLERANCE)
        breaks[:-1][goes_on] = between[goes_on]
        breaks[times == span] = CODES[end]
        breaks[tracks == 0] = CODES["no_id"]

        places = np.arange(len(times))
        last = np.minimum.accumulate(np.where(breaks == SCORED, len(times), places)[::-1])[::-1]
        observed = times[last] >= times + rules.times[-1] - TOLERANCE
        self.reasons: Ints = np.where(observed, SCORED, breaks[last])[self._places]  # (R,)
        # Like the stage's, the baselines' history survives a longer gap than the truth does.
        begins = np.append(True, (breaks[:-1] != SCORED) & (breaks[:-1] != CODES["gap"]))
        # Each history gets its own offset on one time axis, so that one interpolation handles all.
        self._axis = times + np.cumsum(begins) * (span + 1)
        self._first = self._axis[np.maximum.accumulate(np.where(begins, places, 0))]
        self._last = self._axis[last]

    def past(self, rows: Ints) -> tuple[Floats, Ints]:
        """(N, P, D) samples up to these rows' present, and how many (N,) of the last ones were seen."""
        places = self._places[rows]
        wanted, first = self._axis[places, None] + self._rules.past_times, self._first[places, None]
        return self._at(np.maximum(wanted, first)), (wanted >= first - TOLERANCE).sum(1)

    def future(self, rows: Ints) -> Floats:
        """(N, T, D): the truth of rows that can be scored."""
        places = self._places[rows]
        return self._at(np.minimum(self._axis[places, None] + self._rules.times, self._last[places, None]))

    def _at(self, wanted: Floats) -> Floats:
        return np.stack([np.interp(wanted, self._axis, column) for column in self._values.T], -1)


def _own_speeds(tracks: Ints, times: Floats, positions: Floats, max_gap: float) -> Floats:
    """(R,) m/s up to each of the samples, which are sorted by track and time; NaN for a history's first."""
    begins = np.append(True, (np.diff(tracks) != 0) | (np.diff(times) > max_gap + TOLERANCE))
    axis = times + np.cumsum(begins) * (times.max() + 1)
    first = np.maximum.accumulate(np.where(begins, np.arange(len(times)), 0))
    start = np.maximum(np.searchsorted(axis, axis - SPEED_SPAN, "right") - 1, first)
    seconds = times - times[start]
    return np.hypot(*(positions - positions[start]).T) / np.where(seconds > 0, seconds, np.nan)
