"""Ids for detections that come without one: a Kalman filter for each track, and SciPy's assignment."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count, filterfalse, islice

import numpy as np
from scipy.optimize import linear_sum_assignment

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.labels import PEDESTRIAN, UNKNOWN
from traj_predictor.core.limits import MAX_AGENTS

# Costs are negative log-likelihoods. They were chosen on KITTI's training sequences and PETS09's start.
_TAILS = 2.0  # degrees of freedom of a Student-t: a box that gains or loses a side is far off
_DOUBT = 1.0  # for each factor of e in a track's strength: one on a second box must not take over
_OTHER_SCORE = 1.5  # for each factor of e between a detection's score and the track's usual one
_MOST_SHARE, _MEMORY = 0.25, 0.35  # of a frame in a track's strength and usual score; and their span in s
_USUAL_SURPRISE = 0.25  # median of a match's squared deviations, if the noises are right
_LEARNING, _FACTORS = 0.02, (0.3, 4.0)  # how fast the noises' factor changes with each match, and its limits
_SIMILAR_CLASS, _OTHER_CLASS = 2.0, 1e3
_SIMILAR = {
    **dict.fromkeys((PEDESTRIAN, "cyclist", "motorcycle"), PEDESTRIAN),
    **dict.fromkeys(("car", "truck", "bus"), "car"),
}


@dataclass(frozen=True)
class Detections:
    """N objects, each as D numbers that change at a steady rate. Arrays are (N, D), in their units."""

    values: Floats
    velocities: Floats  # per second: what a new track starts with
    noises: Floats  # standard deviations: of a value,
    accelerations: Floats  # of the change of its velocity in one second,
    speeds: Floats  # and of a new track's velocity
    novelty: Floats  # (N,) the cost at which a new track explains it better than an old one


class Association:
    """Follows the detections of one source. It gives ids, and neither moves, adds nor drops an object."""

    def __init__(self, max_gap: float) -> None:
        """A track waits `max_gap` seconds for its next detection."""
        self._max_gap = max_gap
        self.clear()

    def __len__(self) -> int:
        return len(self._ids)

    def clear(self) -> None:
        """Forget every track."""
        self._time = 0  # ns
        self._roughness: Floats | float = 1.0  # (D,) this detector's noises over the usual ones
        self._ids, self._labels = np.zeros(0, object), np.zeros(0, object)
        # (6, T, D): value, velocity, the three entries of their covariance, and the process noise
        self._states = np.zeros((6, 0, 0))
        self._records = np.zeros((3, 0))  # strength (mean score, with 0 for a miss); usual score; s unseen

    def move(self, change: Callable[[Floats, list[str]], Floats]) -> None:
        """Change coordinates, by a function of the tracks' (T, D) values and their labels."""
        if len(self):
            self._states[0] = change(self._states[0], self._labels.tolist())

    def ids_of(self, time: int, found: Detections, labels: Sequence[str], scores: Floats) -> list[str]:
        """The id of each detection of the frame at `time` ns. Call it for empty frames too."""
        share = min(-math.expm1((self._time - time) * 1e-9 / _MEMORY), _MOST_SHARE) if len(self) else 0
        self._records[0] *= 1 - share
        self._advance(time, found.values.shape[1])
        found = replace(found, noises=found.noises * self._roughness)
        # Detectors differ in scale, and some give every object 0.
        scores = np.clip(scores / best, 0.05, 1) if (best := scores.max(initial=0)) else np.ones_like(scores)
        tracks, rows = self._matches(found, labels, scores)
        self._correct(tracks, found, rows)
        self._records[1, tracks] *= 1 - share
        self._records[:2, tracks] += share * scores[rows]
        self._records[2, tracks] = 0
        ids, named = np.zeros(len(labels), object), np.array(labels, object)
        ids[rows], self._labels[tracks] = self._ids[tracks], named[rows]
        if len(new := np.flatnonzero(ids == 0)):
            new = new[_naming_order(found.values[new, :2], found.values[:, :2].mean(0), scores[new])]
            ids[new] = self._new_ids(len(new))
            self._begin(found, new, ids[new], named[new], scores[new])
        given: list[str] = ids.tolist()
        return given

    def _advance(self, time: int, width: int) -> None:
        seconds, self._time = (time - self._time) * 1e-9, time
        self._records[2] += seconds
        alive = np.flatnonzero(self._records[2] <= self._max_gap)[-2 * MAX_AGENTS :]
        if len(alive) < len(self):
            self._ids, self._labels = self._ids[alive], self._labels[alive]
            self._states, self._records = self._states[:, alive], self._records[:, alive]
        if not len(self):
            self._states = np.zeros((6, 0, width))
        position, velocity, of_position, of_both, of_velocity, drift = self._states
        position += seconds * velocity
        of_position += seconds * (2 * of_both + seconds * (of_velocity + seconds * drift / 3))
        of_both += seconds * (of_velocity + seconds * drift / 2)
        of_velocity += seconds * drift

    def _matches(self, found: Detections, labels: Sequence[str], scores: Floats) -> tuple[Ints, Ints]:
        """The indices of the tracks that are seen again, and of their detections."""
        if not len(self) or not len(labels):
            return np.zeros(0, np.intp), np.zeros(0, np.intp)
        variances = self._states[2].T[:, :, None] + found.noises.T[:, None] ** 2  # (D, T, N)
        squares = ((found.values.T[:, None] - self._states[0].T[:, :, None]) ** 2 / variances).sum(0)
        costs = np.log(variances.prod(0)) / 2 + (_TAILS + len(variances)) / 2 * np.log1p(squares / _TAILS)
        strengths, usual, _ = self._records[..., None]
        costs += _OTHER_SCORE * np.abs(np.log(scores / usual)) - _DOUBT * np.log(strengths) - found.novelty
        costs += class_costs(self._labels.tolist(), labels)
        return best_pairs(costs)

    def _correct(self, tracks: Ints, found: Detections, rows: Ints) -> None:
        position, velocity, of_position, of_both, of_velocity, _ = self._states[:, tracks]
        variance = of_position + found.noises[rows] ** 2
        surprise, kept = (found.values[rows] - position) / variance, 1 - of_position / variance
        self._states[:, tracks] = (
            position + of_position * surprise,
            velocity + of_both * surprise,
            kept * of_position,
            kept * of_both,
            of_velocity - of_both**2 / variance,
            found.accelerations[rows] ** 2,
        )
        settled = self._records[0, tracks] > _MOST_SHARE
        votes = np.sign((surprise**2 * variance)[settled] - _USUAL_SURPRISE).sum(0)
        self._roughness = np.clip(
            self._roughness * np.exp(_LEARNING * votes / max(settled.sum(), 1) ** 0.5), *_FACTORS
        )

    def _new_ids(self, needed: int) -> list[str]:
        """From the stamp and not from a counter, so that every stage and node arrives at the same."""
        names = (f"~{np.base_repr(number % 36**4, 36).lower():0>4}" for number in count(self._time // 10**6))
        return list(islice(filterfalse(set(self._ids).__contains__, names), needed))

    def _begin(
        self, found: Detections, rows: Ints, ids: np.ndarray, labels: np.ndarray, scores: Floats
    ) -> None:
        noises = found.noises
        states = (
            found.values,
            found.velocities,
            noises**2,
            0 * noises,
            found.speeds**2,
            found.accelerations**2,
        )
        self._states = np.concatenate([self._states, np.stack(states)[:, rows]], 1)
        self._records = np.hstack([self._records, np.outer((_MOST_SHARE, 1, 0), scores)])
        self._ids, self._labels = np.append(self._ids, ids), np.append(self._labels, labels)


def best_pairs(costs: Floats) -> tuple[Ints, Ints]:
    """The rows and columns of the pairs with the least sum of (A, B) costs. No pair costs 0 or more."""
    rows, columns = linear_sum_assignment(np.fmin(costs, 0))
    worthwhile = costs[rows, columns] < 0
    return rows[worthwhile], columns[worthwhile]


def class_costs(first: Sequence[str], second: Sequence[str]) -> Floats:
    """(A, B): detectors mix up similar classes, such as car and truck, but not people and cars."""
    labels = {label: index for index, label in enumerate({*first, *second})}
    kinds = np.array([_SIMILAR.get(label, label) for label in labels])
    similar = (kinds[:, None] == kinds) | (kinds[:, None] == UNKNOWN) | (kinds == UNKNOWN)
    table = np.where(similar, _SIMILAR_CLASS, _OTHER_CLASS) * (1 - np.eye(len(labels)))
    return table[[labels[label] for label in first]][:, [labels[label] for label in second]]


def _naming_order(places: Floats, middle: Floats, scores: Floats) -> Ints:
    """Seeds follow from ids, so these must depend neither on the order of rows nor on the frame's origin."""
    return np.lexsort((*places.T, -scores, np.hypot(*(places - middle).T).round(4)))
