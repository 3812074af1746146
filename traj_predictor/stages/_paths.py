"""Arithmetic on paths whose points are complex numbers."""

import numpy as np

from traj_predictor.core._kernels import Floats2, Points2, helper, kernel
from traj_predictor.core._scalars import direction, located, norm
from traj_predictor.core.arrays import Floats, Ints, Points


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


@helper
def measure(path: Points, covered: Floats) -> None:
    """Fill in the (S,) metres from the start of an (S,) path to each of its points."""
    covered[0] = 0
    for step in range(1, len(path)):
        covered[step] = covered[step - 1] + norm(path[step] - path[step - 1])


@helper
def point_along(path: Points, covered: Floats, metres: float) -> complex:
    """On a path that `measure` has measured. It goes on straight past its end."""
    before, share = located(covered, 0, len(path) - 1, metres)
    move = path[before + 1] - path[before]
    if metres > covered[-1]:
        return path[before] + share * move + (metres - covered[-1]) * direction(move)
    return path[before] + share * move


@kernel
def points_along(paths: Points2, distances: Floats2) -> Points:
    """(N, K): the points that lie (N, K) metres along (N, S) paths."""
    points, covered = np.empty(distances.shape, np.complex128), np.empty(paths.shape[1])
    for row in range(len(paths)):
        measure(paths[row], covered)
        for index in range(distances.shape[1]):
            points[row, index] = point_along(paths[row], covered, distances[row, index])
    return points


def slots_of(rows: Ints) -> Ints:
    """(P,): each path's place among those of its agent. The (P,) rows never fall."""
    return np.arange(len(rows)) - np.searchsorted(rows, rows)
