"""Scenes as one table, from which windows are cut in bulk."""

from collections.abc import Sequence

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.datasets.scenes.people import GroundScene
from traj_predictor.features.social_stage._encounters import chosen_others
from traj_predictor.features.social_stage.windows import (
    FUTURE_STEPS,
    HISTORY_STEPS,
    ROAD_USERS,
    GroundFeatures,
    GroundWindows,
    nearest_others,
)

_AGES = np.arange(HISTORY_STEPS)[::-1]
_BATCH = 1024


class GroundTable:
    """R rows, each for one agent at one step, with each unbroken track's rows in a run."""

    def __init__(self, scenes: Sequence[GroundScene], features: GroundFeatures) -> None:
        self._features = features
        scene = np.repeat(np.arange(len(scenes)), [len(each.ids) for each in scenes])
        steps, ids, positions, cyclists = (
            np.concatenate([getattr(each, name) for each in scenes])
            for name in ("steps", "ids", "positions", "cyclists")
        )
        order = np.lexsort((steps, ids, scene))
        steps, ids = steps[order], ids[order]
        self._positions, self._cyclists = positions[order], cyclists[order]
        self.scenes: Ints = scene[order]  # (R,) index into `scenes`
        starts = np.ones(len(ids), bool)
        starts[1:] = (np.diff(steps) != 1) | (np.diff(ids) != 0) | (np.diff(self.scenes) != 0)
        self.tracks: Ints = np.cumsum(starts) - 1  # (R,)
        self._before = np.arange(len(ids)) - np.flatnonzero(starts)[self.tracks]
        self._after = np.bincount(self.tracks)[self.tracks] - self._before - 1
        self._moments = np.unique(steps * len(scenes) + self.scenes, return_inverse=True)[1]
        self._lengths = np.minimum(self._before + 1, HISTORY_STEPS)
        ages = np.minimum(_AGES, self._before[:, None])
        self._history = self._positions[np.arange(len(ids))[:, None] - ages]
        self._covariances, self._seen = np.zeros((len(ids), 2, 2)), np.ones(len(ids), bool)
        homes = np.split(np.argsort(order), np.cumsum([len(each.ids) for each in scenes])[:-1])
        for each, own in zip(scenes, homes, strict=True):
            if each.tracked:
                self._history[own], self._seen[own] = each.tracked.histories, each.tracked.seen
                self._covariances[own] = each.tracked.covariances
        self._neighbours = np.full((len(ids), features.neighbours), -1)
        # As in the stage, a track joins the graph once it has a velocity.
        for rows in self.by_moment(np.flatnonzero(self._before)):
            if len(rows) > 1:
                slots = self._slots(rows)
                self._neighbours[rows] = np.where(slots >= 0, rows[slots], -1)

    def rows(self, observed: int = HISTORY_STEPS, future: int = FUTURE_STEPS, company: int = 1) -> Ints:
        """The rows with enough past and future steps, at moments that have `company` such rows."""
        rows = np.flatnonzero((self._before >= observed - 1) & (self._after >= future) & self._seen)
        return rows[np.bincount(self._moments[rows])[self._moments[rows]] >= company]

    def by_moment(self, rows: Ints) -> list[Ints]:
        """The rows, grouped by scene and step."""
        rows = rows[np.argsort(self._moments[rows], kind="stable")]
        return list(np.split(rows, np.flatnonzero(np.diff(self._moments[rows])) + 1))

    def batches(self, rows: Ints) -> list[Ints]:
        """The rows in groups that the network can take at once."""
        if self._features.graph == "scene":
            return self.by_moment(rows)
        return [rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH)]

    def windows(self, rows: Ints) -> GroundWindows:
        """What was known at each row. Neighbours count whether or not they stay in the scene."""
        others = self._neighbours[rows]
        return GroundWindows(
            history=self._history[rows],
            lengths=self._lengths[rows],
            cyclists=self._cyclists[rows],
            covariances=self._covariances[rows],
            others=self._history[others],
            other_lengths=self._lengths[others] * (others >= 0),
        )

    def future(self, rows: Ints) -> tuple[Floats, Ints]:
        """The next (N, 12, 2) positions in metres, and how many (N,) of them the track lasts for."""
        lengths = np.minimum(self._after[rows], FUTURE_STEPS)
        ahead = np.minimum(np.arange(1, FUTURE_STEPS + 1), lengths[:, None])
        return self._positions[rows[:, None] + ahead], lengths

    def _slots(self, rows: Ints) -> Ints:
        """(N, K): the neighbours among the rows of one moment."""
        if self._features.graph != ROAD_USERS:
            return nearest_others(self._positions[rows], self._features)
        history = self._history[rows] @ (1, 1j)
        return chosen_others(history, self._lengths[rows], np.zeros(len(rows)), self._features)
