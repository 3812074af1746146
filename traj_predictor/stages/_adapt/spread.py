"""Factors on the spread that make the 90 % region hold 90 % of the truths."""

import math
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Protocol

import numpy as np

from traj_predictor.core._kernels import Bools1, Changed, Floats1, Floats2, Floats3, Ints1, kernel
from traj_predictor.core._mixtures import COARSE_SAMPLES, densities_and_levels
from traj_predictor.core._scalars import clipped
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, pairs
from traj_predictor.stages._adapt.subjects import Subjects, grown, numbered

LEVEL = 0.9
BOUNDS = (0.33, 4.0)  # of a factor on the standard deviations

_AGES = np.array([0.15, 0.35, 0.7])  # shares of a whole history that divide the tracks by age
_AIM = 0.92  # a little more, since a region that is too small does more harm than one that is too large
_STANDING_AIM = 0.95  # those who stand are missed only when they start, which is when it matters
_SLOPE = 0.3  # coverage that is gained per factor of e, near 90 %
_PRIOR, _AGE_PRIOR = 15, 60  # truths that a factor of 1 is worth: for a class, and for one age within it
_MEMORY = 200  # truths
_PER_CLASS = 8  # regions that are kept of one frame
_STANDING = "standing"


class Regions(Protocol):
    """Where N tracks were predicted to be at T steps."""

    def levels(self, step: int, truth: Points, widening: Floats) -> Floats:
        """(N,): the probability of the smallest region that holds each truth, had it been so much wider."""


class Keepable(Protocol):
    """A frame's predictions."""

    def kept(self, rows: Ints, steps: Ints) -> Regions:
        """A copy for only these tracks and steps."""


@dataclass(frozen=True)
class Mixtures:
    """Regions of M Gaussians."""

    probabilities: Floats  # (N, M)
    points: Points  # (N, M, T)
    covariances: Floats  # (N, M, T, 3) xx, xy and yy
    jitter: Floats  # (N, 3) the covariance of the tracker's positions, which is added and never scaled

    def kept(self, rows: Ints, steps: Ints) -> "Mixtures":
        """See `Keepable`."""
        real = np.flatnonzero(self.probabilities[rows].any(0))
        cells = np.ix_(rows, real, steps)
        probabilities = self.probabilities[np.ix_(rows, real)]
        return Mixtures(probabilities, self.points[cells], self.covariances[cells], self.jitter[rows])

    def levels(self, step: int, truth: Points, widening: Floats) -> Floats:
        """See `Regions`."""
        covariances = self.covariances[:, :, step] * widening[:, None, None] ** 2 + self.jitter[:, None]
        mixture = pairs(self.points[:, :, step]), covariances, self.probabilities
        return densities_and_levels(*mixture, pairs(truth), COARSE_SAMPLES)[1]


@dataclass(frozen=True)
class SpreadLesson:
    """The regions of R of a frame's tracks at the K knots."""

    rows: Ints  # (R,)
    groups: Ints  # (R,)
    ages: Ints  # (R,)
    factors: Floats  # (R, K) with which they were made
    regions: Regions


class Spread:
    """One factor for each model, class, age and knot. A miss raises it, and a hit lowers it a little.

    Those who stand are a class apart, whose spread never shrinks: parked cars are easy until one starts.
    """

    def __init__(self, knots: int) -> None:
        self._groups: dict[tuple[str, ...], int] = {}
        # By group, knot and age. The last "age" is the whole group's, and the others add to it.
        self._logs: Floats = np.zeros((0, knots, len(_AGES) + 2))
        self._counts: Floats = self._logs.copy()
        self._hits: Floats = np.zeros((0, knots))  # the recent share of truths in the region
        self._lowest, self._aims = np.zeros((2, 0))

    def factors(self, subjects: Subjects) -> Floats:
        """(N, K) for the standard deviations."""
        return self._factors(*self._cells(subjects))

    def lesson(
        self, subjects: Subjects, rows: Ints, regions: Keepable, steps: Ints, turn: int
    ) -> SpreadLesson:
        """Of a few of these rows, which take turns. `regions` has one row for each."""
        groups, ages = (each[rows] for each in self._cells(subjects))
        members = sorted(
            zip(groups.tolist(), (subjects.keys[row] for row in rows.tolist()), range(len(rows)), strict=True)
        )
        parts = [[row for *_, row in part] for _, part in groupby(members, itemgetter(0))]
        first = turn * _PER_CLASS
        own = np.array(
            [part[(first + step) % len(part)] for part in parts for step in range(min(len(part), _PER_CLASS))]
        )
        groups, ages = groups[own], ages[own]
        return SpreadLesson(rows[own], groups, ages, self._factors(groups, ages), regions.kept(own, steps))

    def learn(self, lesson: SpreadLesson, knot: int, truth: Points, usable: Bools) -> None:
        """From the (N,) truth of the lesson's frame."""
        usable = usable[lesson.rows]
        if not usable.any():
            return
        # Judged at today's factor, since feedback that is seconds late would overshoot.
        widening = self._factors(lesson.groups, lesson.ages)[:, knot] / lesson.factors[:, knot]
        hits = lesson.regions.levels(knot, truth[lesson.rows], widening)[usable] <= LEVEL + 1e-9
        tables = self._logs, self._counts, self._hits, self._lowest, self._aims
        _learn(*tables, knot, lesson.groups[usable], lesson.ages[usable], hits)

    def figures(self, knot: int) -> dict[str, str]:
        """In words, for each group that has seen a truth at that knot."""
        figures = {}
        for name, group in self._groups.items():
            counts, logs = self._counts[group, knot], self._logs[group, knot]
            if counts[-1]:
                factor = np.exp(logs[-1] + np.average(logs[:-1], weights=counts[:-1]))
                held = f"{100 * self._hits[group, knot]:.0f} % of the last {counts[-1]:.0f}"
                figures["_".join(("spread", *filter(None, name)))] = (
                    f"x {factor:.2f}; {held} in the 90 % region"
                )
        return figures

    def _cells(self, subjects: Subjects) -> tuple[Ints, Ints]:
        states = ["" if each else _STANDING for each in subjects.moving.tolist()]
        groups = numbered(list(zip(subjects.models, subjects.classes, states, strict=True)), self._groups)
        if (count := len(self._groups)) > len(self._logs):
            self._logs, self._counts, self._hits = (
                grown(each, count) for each in (self._logs, self._counts, self._hits)
            )
            standing = np.array([name[-1] == _STANDING for name in self._groups])
            self._lowest = np.where(standing, 0, np.log(BOUNDS[0]))
            self._aims = np.where(standing, _STANDING_AIM, _AIM)
        return groups, np.searchsorted(_AGES, subjects.counts / subjects.past.shape[1])

    def _factors(self, groups: Ints, ages: Ints) -> Floats:
        return np.exp(self._logs[..., -1:] + self._logs)[groups, :, ages]


@kernel
def _learn(
    logs: Changed[Floats3],
    counts: Changed[Floats3],
    shares: Changed[Floats2],
    lowest: Floats1,
    aims: Floats1,
    knot: int,
    groups: Ints1,
    ages: Ints1,
    hits: Bools1,
) -> None:
    """Update the tables of `Spread` by (R,) truths."""
    for row, group in enumerate(groups):
        counts[group, knot, ages[row]] += 1
        counts[group, knot, -1] += 1
    before = shares.copy()
    for row, group in enumerate(groups):
        for age, prior in ((ages[row], _AGE_PRIOR), (-1, _PRIOR)):
            logs[group, knot, age] += (aims[group] - hits[row]) / (
                _SLOPE * (prior + counts[group, knot, age])
            )
        shares[group, knot] += (hits[row] - before[group, knot]) / counts[group, knot, -1]
    # What cannot take effect is not stored up, or it would take as long to unlearn.
    for group, low in enumerate(lowest):
        own, high = logs[group, knot], math.log(BOUNDS[1])
        own[-1] = clipped(own[-1], low, high)
        for age in range(len(own) - 1):
            own[age] = clipped(own[age], low - own[-1], high - own[-1])
        for age in range(len(own)):
            counts[group, knot, age] = min(counts[group, knot, age], _MEMORY)
