"""Arithmetic on paths whose points are complex numbers."""

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.core.history import resample


def as_points(values: Floats) -> Points:
    """(...) complex points of (..., 2) x and y, which share their memory where they can."""
    return np.ascontiguousarray(values, float).view(complex)[..., 0]


def dots(first: Points, second: Points) -> Floats:
    """The scalar products of two arrays of vectors."""
    return first.real * second.real + first.imag * second.imag


def directions(vectors: Points) -> Points:
    """At length one; zero stays zero."""
    return vectors / np.maximum(np.abs(vectors), 1e-12)


def shortest_offsets(starts: Points, moves: Points) -> Points:
    """The offset nearest to zero on each straight move."""
    return starts - moves * (dots(starts, moves) / np.maximum(dots(moves, moves), 1e-12)).clip(-1, 0)


def distances_along(paths: Points) -> Floats:
    """(..., S) m from the start of (..., S) paths to each of their points."""
    return np.abs(np.diff(paths, prepend=paths[..., :1])).cumsum(-1)


def points_along(paths: Points, distances: Floats) -> Points:
    """(N, K): the points that lie (N, K) metres along (N, S) paths, which go on straight past their ends."""
    if not len(paths):
        return np.zeros(distances.shape, complex)
    own = distances_along(paths)
    beyond = np.maximum(distances - own[:, -1:], 0) * directions(paths[:, -1:] - paths[:, -2:-1])
    return as_points(resample(own, pairs(paths), distances)[0]) + beyond


def slots_of(rows: Ints) -> Ints:
    """(P,): each path's place among those of its agent. The (P,) rows never fall."""
    return np.arange(len(rows)) - np.searchsorted(rows, rows)
