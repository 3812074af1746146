"""Many recordings as one table of boxes, from which windows are cut by index."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.datasets.scenes.recording import Recording
from traj_predictor.features.iaptp.windows import FUTURE_STEPS, BoxFeatures, BoxWindows, nearest_context

OBSERVED_STEPS = 15
_MIN_TRACK_STEPS = 61


@dataclass(frozen=True)
class RowEmbeddings:
    """The encoded patches of a table with R rows."""

    values: Floats  # (E, 512) float16; the first is zero, and stands for none
    appearance: Ints  # (R,) index in `values`
    union_masks: Ints  # (R, K) likewise, for the rows in `BoxTable.context`


class BoxTable:
    """One row per box, track after track. As in the published protocol, gaps are ignored."""

    def __init__(self, recordings: Sequence[Recording], features: BoxFeatures) -> None:
        self.features = features
        self.recordings = recordings
        self.tracks = [track for recording in recordings for track in recording.tracks]
        if not self.tracks:
            raise InputError("these videos hold no tracks")
        sizes = [len(track.frames) for track in self.tracks]
        self.track = np.repeat(np.arange(len(sizes)), sizes)  # (R,) index in `tracks`
        homes = np.repeat(np.arange(len(recordings)), [len(each.tracks) for each in recordings])
        self.recording = homes[self.track]  # (R,) index in `recordings`
        self.frame = np.concatenate([track.frames for track in self.tracks])  # (R,)
        self.boxes = np.concatenate([track.boxes for track in self.tracks]).astype(np.float32)
        self.before = np.concatenate([np.arange(size) for size in sizes])  # (R,) rows in the track
        self.after = np.repeat(sizes, sizes) - self.before - 1

        self._classes = features.classes_of([track.label for track in self.tracks])[self.track]
        self._image_size = np.array([each.picture for each in recordings], np.float32)[self.recording]
        self._ego = np.zeros((len(self.frame), 2), np.float32)
        standing = np.zeros(len(self.frame), bool)
        for index, recording in enumerate(recordings):
            rows = self.recording == index
            if recording.ego is not None:
                self._ego[rows] = recording.ego[self.frame[rows]]
            if recording.standing is not None:
                standing[rows] = recording.standing[self.frame[rows]]
        self._moving_so_far = np.cumsum(~standing)
        self.context = self._nearest()  # (R, K) rows of the same frame, then -1
        self.embeddings: RowEmbeddings | None = None  # from `embed_rows`; windows then carry them

    def protocol_rows(self, stride: int, *, behavioural: bool = False) -> Ints:
        """The last observed row of each benchmark window: 15 observed boxes and 45 future ones."""
        chosen = np.array([track.behavioural or not behavioural for track in self.tracks])
        rows = self.target_rows(OBSERVED_STEPS)
        long_enough = self.before[rows] + self.after[rows] + 1 >= _MIN_TRACK_STEPS
        on_stride = (self.before[rows] + 1 - OBSERVED_STEPS) % stride == 0
        return rows[long_enough & on_stride & chosen[self.track[rows]]]

    def target_rows(self, observed: int) -> Ints:
        """Every pedestrian's row with at least that many observed boxes, and a whole future."""
        targets = np.array([each.label == PEDESTRIAN and not each.is_context for each in self.tracks])
        whole = (self.before + 1 >= observed) & (self.after >= FUTURE_STEPS)
        return np.flatnonzero(targets[self.track] & whole)

    def graph_rows(self, rows: Ints, observed: int = OBSERVED_STEPS) -> Ints:
        """The distinct rows that get a graph in the windows that end at (N,) rows."""
        ages = self.features.graph_ages[1:]
        seen = ages < np.minimum(self.before[rows] + 1, observed)[:, None]
        return np.unique((rows[:, None] - ages)[seen])

    def stands_still(self, rows: Ints) -> np.ndarray:
        """(N,): the vehicle is known to stand from the start of each window to its end."""
        start = rows - np.minimum(self.before[rows], OBSERVED_STEPS)
        return self._moving_so_far[rows + FUTURE_STEPS] == self._moving_so_far[start]

    def windows(
        self, rows: Ints, observed: Ints | int = OBSERVED_STEPS, pace: Floats | float = 1.0
    ) -> tuple[BoxWindows, Floats]:
        """The windows that end at (N,) rows, and their (N, 45, 4) true future boxes.

        Each shows at most `observed` steps, and passes `pace` rows per step.
        """
        paces = np.broadcast_to(pace, rows.shape)[:, None]
        seen = np.minimum(np.broadcast_to(observed, rows.shape), self.features.history_steps)[:, None]
        others = np.where(self.context[rows] >= 0, self.context[rows], rows[:, None])
        lengths, context_lengths = (
            np.minimum(self.before[which] // paces + 1, seen).astype(np.intp)
            for which in (rows[:, None], others)
        )
        ages = np.minimum(np.arange(self.features.history_steps)[::-1], lengths - 1)
        context_ages = np.minimum(self.features.graph_ages, context_lengths[..., None] - 1)
        ahead = rows[:, None] + paces * np.arange(1, FUTURE_STEPS + 1)
        windows = BoxWindows(
            history=self._between(rows[:, None] - paces * ages),
            lengths=lengths[:, 0],
            picture=self._image_size[rows],
            steady=np.zeros(len(rows), bool),
            context=self._between(others[..., None] - paces[..., None] * context_ages),
            context_lengths=context_lengths * (self.context[rows] >= 0),
            context_classes=np.maximum(self._classes[others], 0),
            ego=self._ego[ahead.astype(np.intp)] * paces[..., None] if self.features.ego_input else None,
        )
        if self.embeddings is not None:
            windows = self._with_embeddings(windows, self.embeddings, rows, paces)
        return windows, self._between(ahead)

    def _with_embeddings(
        self, windows: BoxWindows, embeddings: RowEmbeddings, rows: Ints, paces: Floats
    ) -> BoxWindows:
        """As in the stage, an earlier frame has a union mask only for what was among the nearest then."""
        ages = self.features.graph_ages[1:]
        seen = ages < windows.lengths[:, None]  # (N, G)
        past = rows[:, None] - np.rint(paces * ages).astype(np.intp) * seen
        now, then = self.context[rows][:, None, :, None], self.context[past][:, :, None]
        same = (self.track[now] == self.track[then]) & (now >= 0) & (then >= 0)  # (N, G, K, K)
        union_masks = (same * embeddings.union_masks[past][:, :, None]).sum(-1)
        return replace(
            windows,
            appearance=embeddings.values[embeddings.appearance[past] * seen],
            union_masks=embeddings.values[union_masks * seen[..., None]],
        )

    def _between(self, rows: Floats) -> Floats:
        """The boxes at fractional rows."""
        low = np.maximum(rows, 0).astype(np.intp)
        first, second = self.boxes.take(low, 0), self.boxes.take(low + 1, 0, mode="clip")
        return first + (rows - low).astype(np.float32)[..., None] * (second - first)

    def _nearest(self) -> Ints:
        context = np.full((len(self.frame), self.features.context_size), -1, np.intp)
        moment = self.recording * (self.frame.max() + 1) + self.frame
        order = np.argsort(moment, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(moment[order])) + 1):
            if len(rows) > 1:
                boxes, everyone = self.boxes[rows].astype(float), np.arange(len(rows))
                nearest = nearest_context(boxes, self._classes[rows], everyone, context.shape[1])
                context[rows] = np.where(nearest >= 0, rows[nearest], -1)
        return context
