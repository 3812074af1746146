"""What each track has shown of its height, over time."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.limits import MAX_AGENTS

_MEMORY = 4.0  # s over which a track's evidence is averaged
_CHANGE = 2.5  # loss of log-likelihood at which it is dropped, as when someone crouches


class HeightMemory:
    """A running mean of each track's evidence. A box's errors last, so a sum would be far too sure."""

    def __init__(self, max_gap: float) -> None:
        """A track is forgotten when it has been unseen for `max_gap` seconds."""
        self._max_gap = max_gap
        self.clear()

    def clear(self) -> None:
        """Forget every track."""
        self._keys: list[str] = []
        self._times = np.zeros(0, np.int64)  # ns
        self._spans = np.zeros(0)  # s over which the evidence is a mean
        self._evidence = np.zeros(0, np.float32)

    def averaged(
        self, time: int, keys: Sequence[str], restart: Sequence[int], evidence: Floats, whole: Bools
    ) -> Floats:
        """Take the (N, K, G) log-likelihoods of a frame at `time` ns, and give the means, from 0 downwards.

        The rows in `restart` forget their past. `whole` (N,) boxes have neither head nor feet cut off.
        """
        stored = self._evidence.reshape(-1, *evidence.shape[1:])
        index = {key: row for row, key in enumerate(self._keys)}
        rows = np.array([index.get(key, -1) for key in keys], np.intp)
        ages = (time - self._times) * 1e-9
        missed = ages <= self._max_gap
        known = np.append(missed, False)[rows]
        missed[rows[rows >= 0]] = False
        known[list(restart)] = False
        spans, rows = np.zeros(len(keys)), rows[known]
        before, now, steps = stored[rows], evidence[known], np.minimum(ages[rows], 0.2)
        # A box that is cut says little about the height, and must not wash out what is known.
        spans[known] = np.minimum(self._spans[rows] + steps * whole[known], _MEMORY)
        shares = np.where(whole[known], steps / (spans[known] + steps), steps * (spans[known] == 0))
        expected = np.exp(np.maximum(before, -60))
        loss = -(expected * now).sum((1, 2)) / expected.sum((1, 2))
        shares = np.maximum(shares, np.clip(loss / _CHANGE - 0.5, 0, 1) ** 2).astype(np.float32)
        means = before + shares[:, None, None] * (now - before)
        evidence[known] = means - means.max((1, 2), keepdims=True)

        missed[:-MAX_AGENTS] = False
        self._keys = [*compress(self._keys, missed), *keys]
        self._times = np.concatenate([self._times[missed], np.full(len(keys), time, np.int64)])
        self._spans = np.concatenate([self._spans[missed], spans])
        self._evidence = np.concatenate([stored[missed], evidence])
        return evidence
