"""Scenes of all road users as one table, from which Social-STAGE's windows are cut in bulk."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.features.social_stage._encounters import NO_BODY, Bodies, chosen_others
from traj_predictor.features.social_stage._steps import BENDS, SAMPLE_AGES, fitted_steps
from traj_predictor.features.social_stage.windows import (
    CLASSES,
    FUTURE_STEPS,
    FUTURE_TIMES,
    HISTORY_STEPS,
    STEP,
    Details,
    GroundFeatures,
    GroundWindows,
)

_UNKNOWN_SIZE = 0.6  # m
_SLACK = 1e-3  # steps
_CHUNK = 20_000  # rows, or pairs of them, that are worked on at once


class RoadUserTable:
    """R rows, each for one road user at one moment. The scenes keep their own rates."""

    def __init__(self, scenes: Sequence[Scene], features: GroundFeatures, most: int = 0) -> None:
        """With `most`, a data set gives only so many rows of people, from moments all over it."""
        self.features, chosen = features, _chosen_rows(scenes, most)

        def column(name: str) -> NDArray[Any]:
            return np.concatenate(
                [getattr(scene, name)[own] for scene, own in zip(scenes, chosen, strict=True)]
            )

        self.scenes: Ints = np.repeat(np.arange(len(scenes)), [len(own) for own in chosen])  # (R,)
        self.steps: Floats = np.array([scene.step for scene in scenes])[self.scenes]  # (R,) s
        self._points = np.concatenate([*(scene.positions @ (1, 1j) for scene in scenes), [0]])
        self._homes = (
            np.concatenate(chosen) + np.cumsum([0, *(len(each.ids) for each in scenes)])[self.scenes]
        )
        self._before, self._after, labels = column("before"), column("after"), column("labels")
        self._people, self._covariances = np.isin(labels, CLASSES), column("covariances")
        sizes = np.nan_to_num(column("extents")[:, :2], nan=_UNKNOWN_SIZE)
        self._bodies = Bodies.of(labels, sizes, column("headings"))
        self.cyclists = self._bodies.cyclists  # (R,)
        self._lengths = np.minimum(_whole_steps(self._before * self.steps) + 1, HISTORY_STEPS)
        self._ahead = np.minimum(_whole_steps(self._after * self.steps), FUTURE_STEPS)
        count = len(self.scenes)
        self._history = np.empty((count, HISTORY_STEPS), complex)
        self._noise, self._bends = np.empty((count, 2)), np.empty((count, BENDS), complex)
        for rows in np.array_split(np.arange(count), 1 + count // _CHUNK):
            fitted = fitted_steps(self.path(rows, -SAMPLE_AGES), self._lengths[rows])
            self._history[rows], self._noise[rows], self._bends[rows] = fitted
        self._neighbours = self._chosen_others(column("steps") * len(scenes) + self.scenes, features)

    def rows(self, observed: int = HISTORY_STEPS, future: int = FUTURE_STEPS) -> Ints:
        """The rows of pedestrians and cyclists with enough past and future steps."""
        return np.flatnonzero(self._people & (self._lengths >= observed) & (self._ahead >= future))

    def path(self, rows: Ints, seconds: Floats) -> Points:
        """(N, T) complex m: where they are (T,) or (N, T) seconds later. A track stays at its ends."""
        offsets = (seconds / self.steps[rows, None]).clip(-self._before[rows, None], self._after[rows, None])
        whole = np.floor(offsets)
        index = self._homes[rows, None] + whole.astype(np.intp)
        first = self._points.take(index)
        return first + (offsets - whole) * (self._points.take(index + 1) - first)

    def windows(self, rows: Ints) -> GroundWindows:
        """What the agent stage would know at each row."""
        others, bodies = self._neighbours[rows], self._bodies
        return GroundWindows(
            history=pairs(self._history[rows]),
            lengths=self._lengths[rows],
            cyclists=self.cyclists[rows],
            covariances=self._covariances[rows],
            others=pairs(self._history.take(others, 0)),
            other_lengths=self._lengths[others] * (others >= 0),
            details=Details(
                self._noise[rows],
                self._bends[rows],
                bodies.kinds[others],
                bodies.sizes[others],
                bodies.facing[others],
            ),
        )

    def future(self, rows: Ints) -> tuple[Floats, Ints]:
        """The next (N, 12, 2) positions in metres, and how many (N,) of them the track lasts for."""
        return pairs(self.path(rows, FUTURE_TIMES)), self._ahead[rows]

    def _chosen_others(self, moments: Ints, features: GroundFeatures) -> Ints:
        """(R, K) rows, then -1. Moments with as many road users are done together."""
        neighbours, reach = np.full((len(moments), features.neighbours), -1), self._bodies.reach
        order = np.argsort(moments, kind="stable")
        _, firsts, counts = np.unique(moments[order], return_index=True, return_counts=True)
        for count in np.unique(counts[counts > 1]).tolist():
            alike = order[firsts[counts == count, None] + np.arange(count)]
            for rows in np.array_split(alike, 1 + len(alike) * count**2 // _CHUNK):
                slots = chosen_others(self._history[rows], self._lengths[rows], reach[rows], features)
                neighbours[rows] = np.where(slots >= 0, rows[np.arange(len(rows))[:, None, None], slots], -1)
        return neighbours


def _whole_steps(seconds: Floats) -> Ints:
    return (seconds / STEP + _SLACK).astype(np.intp)


def _chosen_rows(scenes: Sequence[Scene], most: int) -> list[Ints]:
    """Each scene's rows at the chosen moments. As in the stage, a track joins once it has a velocity."""
    people = [np.isin(scene.labels, CLASSES) & scene.seen for scene in scenes]
    totals: Counter[str] = Counter()
    for scene, own in zip(scenes, people, strict=True):
        totals[scene.source] += int(own.sum())
    rng = np.random.default_rng(0)
    chosen: list[Ints] = []
    for scene, own in zip(scenes, people, strict=True):
        moments = np.unique(scene.steps[own])
        if most:
            moments = moments[rng.random(len(moments)) * totals[scene.source] < most]
        rows = np.flatnonzero(
            np.isin(scene.steps, moments) & scene.seen & (_whole_steps(scene.before * scene.step) > 0)
        )
        chosen.append(rows[~np.isin(scene.labels[rows], NO_BODY)])
    return chosen
