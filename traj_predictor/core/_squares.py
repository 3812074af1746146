"""Points sorted into squares, so that kernels find those near a place on a map of any size."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Ints1, Points1, allocating_helper, helper
from traj_predictor.core._scalars import dot, empty_ranking, index_within, keep_least, norm, rounded
from traj_predictor.core.arrays import Floats, Ints, Points, pairs

_ROW_BITS = 32


class Squares(NamedTuple):
    """S points in complex metres."""

    points: Points1  # (S,)
    order: Ints1  # (S,) indices, by the square that each is in
    keys: Ints1  # (S,) in that order: the square's column in the upper bits, plus its row
    side: float  # m

    @classmethod
    def of(cls, points: Points, side: float) -> "Squares":
        """For one or more points."""
        columns, rows = np.floor(pairs(points) / side).astype(np.int64).T
        keys = (columns << _ROW_BITS) + rows
        order = np.argsort(keys, kind="stable")
        return cls(np.ascontiguousarray(points), order, keys[order], side)


@helper
def columns_near(squares: Squares, centre: complex, reach: float) -> range:
    """Those within `reach` metres of a place."""
    first, last = squares.keys[0] >> _ROW_BITS, (squares.keys[-1] >> _ROW_BITS) + 1
    low, high = (centre.real - reach) / squares.side - first, (centre.real + reach) / squares.side - first
    return range(first + index_within(low, last - first), first + index_within(high, last - first) + 1)


@helper
def in_column(squares: Squares, column: int, centre: complex, reach: float) -> range:
    """The part of `order` that is in a column's squares within `reach` metres of a place."""
    low, high = (
        math.floor((centre.imag - reach) / squares.side),
        math.floor((centre.imag + reach) / squares.side),
    )
    start = stop = _before(squares, (column << _ROW_BITS) + low)
    while stop < len(squares.keys) and squares.keys[stop] <= (column << _ROW_BITS) + high:
        stop += 1
    return range(start, stop)


@allocating_helper
def nearest(squares: Squares, centre: complex, reach: float, count: int) -> Ints:
    """(count,): the nearest points within `reach` metres, then -1. Ties go to the first."""
    distances, found = empty_ranking(count, reach)
    _rank(squares, centre, reach, distances, found)
    return found


@helper
def _rank(squares: Squares, centre: complex, reach: float, distances: Floats, found: Ints) -> None:
    for column in columns_near(squares, centre, reach):
        for index in in_column(squares, column, centre, reach):
            point = squares.order[index]
            offset = squares.points[point] - centre
            if dot(offset, offset) < (distances[-1] + 1e-6) ** 2:
                keep_least(distances, found, _cost(squares, point, centre), point)


@helper
def _before(squares: Squares, key: int) -> int:
    """How many keys are lower."""
    low, high = 0, len(squares.keys)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if squares.keys[middle] < key else (low, middle)
    return low


@helper
def some_nearest(
    squares: Squares, centre: complex, reach: float, count: int, costs: Floats, found: Ints
) -> int:
    """As `nearest`, but in any order, which is faster for many. Fills in `found`, and gives their number.

    It and `costs` have room for all points.
    """
    size = 0
    for column in columns_near(squares, centre, reach):
        for index in in_column(squares, column, centre, reach):
            point = found[size] = squares.order[index]
            costs[size] = _cost(squares, point, centre)
            size += costs[size] < reach
    first, last = 0, size - 1
    while first < count <= last:  # Hoare's selection
        pivot, low, high = costs[(first + last) >> 1], first, last
        while low <= high:
            if costs[low] < pivot:
                low += 1
            elif costs[high] > pivot:
                high -= 1
            else:
                costs[low], costs[high], found[low], found[high] = (
                    costs[high],
                    costs[low],
                    found[high],
                    found[low],
                )
                low, high = low + 1, high - 1
        first, last = (first, high) if count <= high else (low, last)
    return min(size, count)


@helper
def _cost(squares: Squares, point: int, centre: complex) -> float:
    return rounded(norm(squares.points[point] - centre), 1e-6) + 1e-13 * point
