"""The recent samples of every track, and their resampling to a model's step."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from traj_predictor.core._kernels import Changed, Floats1, Floats2, Floats3, Ints1, Ints2, helper, kernel
from traj_predictor.core._scalars import copy_to, located
from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.limits import MAX_HISTORIES

_CAPACITY = 64
_STAMP_TOLERANCE = 2e-3  # s: tolerance within which a sample still covers a step


def resample(times: Floats, values: Floats, wanted: Floats) -> tuple[Floats, Ints]:
    """Interpolate (N, L, D) values, sampled at (N, L) sorted times, at (T,) increasing times.

    Returns (N, T, D) values, and (N,) lengths: how many of the last steps each track covers.
    Earlier steps repeat its oldest sample.
    """
    each = np.broadcast_to(wanted, (len(times), np.shape(wanted)[-1]))
    resampled, lengths = _resampled(times, values, each)
    return resampled.astype(values.dtype, copy=False), lengths


class Histories:
    """The last `span` seconds of D numbers per track, whatever the rate at which they come."""

    def __init__(self, width: int, span: float, max_gap: float) -> None:
        self._max_gap = round(max_gap * 1e9)
        self._spacing = round(span / (_CAPACITY - 4) * 1e9)
        self._rows: dict[str, int] = {}
        self._found: tuple[list[str], Ints] | None = None
        self._stamps = np.zeros((0, _CAPACITY), np.int64)  # ns, oldest first
        self._values = np.zeros((0, _CAPACITY, width))

    def __len__(self) -> int:
        return len(self._rows)

    def clear(self) -> None:
        """Forget every track."""
        self._keep(np.zeros(0, np.intp))

    def latest(self, stamp: int, ids: Sequence[str]) -> tuple[Floats, Floats]:
        """Each track's last (N, D) values and their (N,) age in seconds; NaN for a new track."""
        return _latest(self._stamps, self._values, self._rows_of(ids), stamp, self._max_gap)

    def speeds(self, ids: Sequence[str], span: float) -> Floats:
        """(N,): how fast the values changed per second, over each track's last `span` seconds.

        NaN for a track with fewer than two samples.
        """
        return _speeds(self._stamps, self._values, self._rows_of(ids), span)

    def move(self, change: Callable[[Floats], Floats], before: int | None = None) -> None:
        """Put all (S, D) samples, or those `before` a stamp in ns, through a change of coordinates."""
        chosen = np.ones_like(self._stamps, bool) if before is None else self._stamps < before
        self._values[chosen] = change(self._values[chosen])

    def shift(self, ids: Sequence[str], offsets: Floats) -> None:
        """Add (N, D) offsets to all samples of those of these tracks that are known."""
        rows = self._rows_of(ids)
        self._values[rows[rows >= 0]] += offsets[rows >= 0, None]

    def add(self, stamp: int, ids: Sequence[str], values: Floats, restart: Sequence[int] = ()) -> None:
        """Append (N, D) values for distinct ids. The tracks at the `restart` indices begin anew."""
        alive = stamp - self._stamps[:, -1] <= self._max_gap
        for index in restart:
            if ids[index] in self._rows:
                alive[self._rows[ids[index]]] = False
        if len(alive) > MAX_HISTORIES:
            alive[np.argsort(self._stamps[:, -1], kind="stable")[:-MAX_HISTORIES]] = False
        if not alive.all():
            self._keep(np.flatnonzero(alive))
        new = [index for index, track in enumerate(ids) if track not in self._rows]
        if new:
            self._begin(stamp, [ids[index] for index in new], values[new])
        _append(self._stamps, self._values, self._rows_of(ids), stamp, values, self._spacing)

    def resampled(self, stamp: int, ids: Sequence[str], times: Floats) -> tuple[Floats, Ints]:
        """`resample` for known ids, at (T,) times in seconds from `stamp`."""
        return _recalled(self._stamps, self._values, self._rows_of(ids), stamp, times)

    def _rows_of(self, ids: Sequence[str]) -> Ints:
        """(N,): -1 for an unknown id. Most frames have the ids of the one before."""
        if self._found is None or self._found[0] != ids:
            self._found = list(ids), np.array([self._rows.get(track, -1) for track in ids], np.intp)
        return self._found[1]

    def _begin(self, stamp: int, ids: list[str], values: Floats) -> None:
        self._found = None
        self._rows.update({track: row for row, track in enumerate(ids, len(self._rows))})
        stamps = np.full((len(ids), _CAPACITY), stamp, np.int64)
        self._stamps = np.concatenate([self._stamps, stamps])
        self._values = np.concatenate([self._values, np.repeat(values[:, None], _CAPACITY, 1)])

    def _keep(self, rows: Ints) -> None:
        ids, self._found = list(self._rows), None
        self._rows = {ids[old]: new for new, old in enumerate(rows)}
        self._stamps, self._values = self._stamps[rows], self._values[rows]


@helper
def _resample_track(times: Floats, values: Floats, wanted: Floats, result: Floats) -> int:
    """One row of `resample`. Gives its length."""
    length, last = 0, len(times) - 1
    for step, time in enumerate(wanted):
        before, share = located(times, 0, last, time)
        for column in range(values.shape[1]):
            start = values[before, column]
            result[step, column] = start + share * (values[min(before + 1, last), column] - start)
        length += time >= times[0] - _STAMP_TOLERANCE
    return length


@kernel
def _resampled(times: Floats2, values: Floats3, wanted: Floats2) -> tuple[Floats, Ints]:
    result, lengths = np.empty((*wanted.shape, values.shape[2])), np.empty(len(times), np.int64)
    for row in range(len(times)):
        lengths[row] = _resample_track(times[row], values[row], wanted[row], result[row])
    return result, lengths


@kernel
def _recalled(
    stamps: Ints2, values: Floats3, rows: Ints1, stamp: int, wanted: Floats1
) -> tuple[Floats, Ints]:
    result, lengths = np.empty((len(rows), len(wanted), values.shape[2])), np.empty(len(rows), np.int64)
    times = np.empty(_CAPACITY)
    for track, row in enumerate(rows):
        for sample in range(_CAPACITY):
            times[sample] = (stamps[row, sample] - stamp) * 1e-9
        lengths[track] = _resample_track(times, values[row], wanted, result[track])
    return result, lengths


@kernel
def _append(
    stamps: Changed[Ints2], values: Changed[Floats3], rows: Ints1, stamp: int, new: Floats2, spacing: int
) -> None:
    for track, row in enumerate(rows):
        # At a high rate the newest sample is overwritten, so that the buffer still spans its time.
        if stamps[row, -1] - stamps[row, -2] >= spacing:
            for sample in range(_CAPACITY - 1):
                stamps[row, sample] = stamps[row, sample + 1]
                for column in range(values.shape[2]):
                    values[row, sample, column] = values[row, sample + 1, column]
        stamps[row, -1] = stamp
        copy_to(values[row, -1], new[track])


@kernel
def _latest(stamps: Ints2, values: Floats3, rows: Ints1, stamp: int, max_gap: int) -> tuple[Floats, Floats]:
    last, ages = np.full((len(rows), values.shape[2]), np.nan), np.full(len(rows), np.nan)
    for track, row in enumerate(rows):
        if row >= 0 and stamp - stamps[row, -1] <= max_gap:
            copy_to(last[track], values[row, -1])
            ages[track] = (stamp - stamps[row, -1]) * 1e-9
    return last, ages


@kernel
def _speeds(stamps: Ints2, values: Floats3, rows: Ints1, span: float) -> Floats:
    speeds = np.full(len(rows), np.nan)
    for track, row in enumerate(rows):
        if row < 0:
            continue
        first, squares = _CAPACITY - 1, 0.0
        while first and (stamps[row, -1] - stamps[row, first]) * 1e-9 < span:
            first -= 1
        for column in range(values.shape[2]):
            squares += (values[row, -1, column] - values[row, first, column]) ** 2
        if stamps[row, -1] > stamps[row, first]:
            speeds[track] = math.sqrt(squares) / ((stamps[row, -1] - stamps[row, first]) * 1e-9)
    return speeds
