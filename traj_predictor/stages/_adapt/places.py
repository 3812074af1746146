"""How the model erred for those who came the same way before."""

import math
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from traj_predictor.core._kernels import Floats2, Ints2, Points1, Points2, kernel
from traj_predictor.core._scalars import add_to, norm, scale, total
from traj_predictor.core.arrays import Floats, Ints, Points

CAPACITY = 8192

_INDEX_EVERY = 5  # additions: building the index is what takes time
_NEIGHBOURS = 12
_LOOK_AHEAD = 2.0  # s, which turn a difference of velocities into a distance
_REACH, _REACH_TIME = 0.75, 0.25  # m, and s at the agent's speed: how near counts as the same way
_APART = 1e4  # m between the groups, on an axis of their own
_DOUBT = 1.0  # earlier agents that are assumed to have shown no error


class Places:
    """The newest errors on the ground, by place and velocity. At a junction, they show where people turn."""

    def __init__(self, knots: int) -> None:
        self._states = np.zeros((0, 5))
        self._errors = np.zeros((0, knots), complex)
        self._new: list[tuple[Floats, Points]] = []
        self._tree: Any = None

    def add(self, groups: Ints, places: Points, velocities: Points, errors: Points) -> None:
        """(N, K) errors in metres, which push out the oldest."""
        if len(groups):
            self._new.append((_states(groups, places, velocities), errors))
        if len(self._new) >= _INDEX_EVERY:
            states, added = zip(*self._new, strict=True)
            self._states = np.concatenate([self._states, *states])[-CAPACITY:]
            self._errors = np.concatenate([self._errors, *added])[-CAPACITY:]
            self._tree, self._new = cKDTree(self._states, balanced_tree=False, compact_nodes=False), []

    def errors(self, groups: Ints, places: Points, velocities: Points) -> Points:
        """(N, K) m: a robust mean of the errors near each agent, which fades to 0 where there are none."""
        if len(self._states) < _NEIGHBOURS:
            return np.zeros((len(places), self._errors.shape[1]), complex)
        distances, found = self._tree.query(_states(groups, places, velocities), _NEIGHBOURS)
        return _robust_means(self._errors, found, distances, velocities)


def _states(groups: Ints, places: Points, velocities: Points) -> Floats:
    ahead = _LOOK_AHEAD * velocities
    return np.column_stack([places.real, places.imag, ahead.real, ahead.imag, _APART * groups])


@kernel
def _robust_means(errors: Points2, found: Ints2, distances: Floats2, velocities: Points1) -> Points:
    """(N, K), of the (N, J) errors that were found."""
    means, weights = np.zeros((len(found), errors.shape[1]), np.complex128), np.empty(found.shape[1])
    for row, near in enumerate(found):
        reach, mean, miss = _REACH + _REACH_TIME * norm(velocities[row]), 0j, 0.0
        for slot, distance in enumerate(distances[row]):
            weights[slot] = math.exp(-(min(distance / reach, 10.0) ** 2) / 2)
        whole = total(weights)
        for slot, other in enumerate(near):
            mean += weights[slot] / whole * errors[other, -1]
        for slot, other in enumerate(near):
            miss += weights[slot] / whole * norm(errors[other, -1] - mean)
        # One step towards the median: of three who go straight and one who turns, the three decide.
        for slot, other in enumerate(near):
            weights[slot] /= max(norm(errors[other, -1] - mean), miss / 2) + 1e-3
        scale(weights, whole / (whole + _DOUBT) / total(weights))
        for slot, other in enumerate(near):
            add_to(means[row], errors[other], weights[slot])
    return means
