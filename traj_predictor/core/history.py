"""The recent samples of every track, and their resampling to a model's step."""

from collections.abc import Callable, Sequence

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.limits import MAX_HISTORIES

_CAPACITY = 64
_STAMP_TOLERANCE = 2e-3  # s: tolerance within which a sample still covers a step


def resample(times: Floats, values: Floats, wanted: Floats) -> tuple[Floats, Ints]:
    """Interpolate (N, L, D) values, sampled at (N, L) sorted times, at (T,) increasing times.

    Returns (N, T, D) values, and (N,) lengths: how many of the last steps each track covers.
    Earlier steps repeat its oldest sample.
    """
    count, size = times.shape
    rows = np.arange(count)[:, None]
    # Each row gets its own offset on one time axis, so that one search handles all rows.
    apart = rows * (np.abs(times).max(initial=0) + np.abs(wanted).max() + 1) * 2
    after = np.searchsorted((times + apart).ravel(), wanted + apart, side="right")
    after = np.clip(after, rows * size + 1, rows * size + size - 1)
    start, end = times.take(after - 1), times.take(after)
    share = np.clip((wanted - start) / np.maximum(end - start, 1e-9), 0, 1)[..., None]
    flat = values.reshape(count * size, values.shape[-1])
    first, second = flat.take(after - 1, axis=0), flat.take(after, axis=0)
    lengths = (wanted >= times[:, :1] - _STAMP_TOLERANCE).sum(1)
    return first + share.astype(values.dtype) * (second - first), lengths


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
        rows = self._rows_of(ids)
        values, ages = np.full((len(ids), self._values.shape[2]), np.nan), np.full(len(ids), np.nan)
        known = rows >= 0
        known[known] = stamp - self._stamps[rows[known], -1] <= self._max_gap
        values[known] = self._values[rows[known], -1]
        ages[known] = (stamp - self._stamps[rows[known], -1]) * 1e-9
        return values, ages

    def speeds(self, ids: Sequence[str], span: float) -> Floats:
        """(N,): how fast the values changed per second, over each track's last `span` seconds.

        NaN for a track with fewer than two samples.
        """
        rows, speeds = self._rows_of(ids), np.full(len(ids), np.nan)
        known = np.flatnonzero(rows >= 0)
        rows = rows[known]
        ages = (self._stamps[rows, -1:] - self._stamps[rows]) * 1e-9
        first = np.maximum((ages >= span).sum(1) - 1, 0)
        seconds = ages[np.arange(len(rows)), first]
        distances = np.linalg.norm(self._values[rows, -1] - self._values[rows, first], axis=1)
        speeds[known] = distances / np.where(seconds > 0, seconds, np.nan)
        return speeds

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
        alive[[self._rows[ids[index]] for index in restart if ids[index] in self._rows]] = False
        if len(alive) > MAX_HISTORIES:
            alive[np.argsort(self._stamps[:, -1], kind="stable")[:-MAX_HISTORIES]] = False
        if not alive.all():
            self._keep(np.flatnonzero(alive))
        new = np.flatnonzero(self._rows_of(ids) < 0).tolist()
        if new:
            self._begin(stamp, [ids[index] for index in new], values[new])
        rows = self._rows_of(ids)
        # At a high rate the newest sample is overwritten, so that the buffer still spans its time.
        due = rows[self._stamps[rows, -1] - self._stamps[rows, -2] >= self._spacing]
        shifted = slice(None) if len(due) == len(self._rows) else due  # the common case, and much faster
        self._stamps[shifted, :-1] = self._stamps[shifted, 1:]
        self._values[shifted, :-1] = self._values[shifted, 1:]
        self._stamps[rows, -1] = stamp
        self._values[rows, -1] = values

    def resampled(self, stamp: int, ids: Sequence[str], times: Floats) -> tuple[Floats, Ints]:
        """`resample` for known ids, at (T,) times in seconds from `stamp`."""
        rows = self._rows_of(ids)
        return resample((self._stamps[rows] - stamp) * 1e-9, self._values[rows], times)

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
