"""Many lines in the plane, walked and searched all at once."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from traj_predictor.core._kernels import Floats1, Floats2, Ints1, Ints2, Points1, helper, kernel
from traj_predictor.core._scalars import clipped, direction, located
from traj_predictor.core._squares import Squares
from traj_predictor.core.arrays import Floats, Ints, Points, as_points, pairs

_SPACING = 2.0  # m between the indexed points of a line, at most
_SQUARE = 5.0  # m: about as far as a search for a lane reaches
_TANGENT_REACH = 1.0  # m to each side, so that a direction turns gradually at a corner


def dot(first: Floats, second: Floats) -> Floats:
    """(...): of (..., 2) vectors."""
    return first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1]


def to_the_left(directions: Floats) -> Floats:
    """(..., 2) vectors, turned by a quarter from x towards y."""
    return directions[..., ::-1] * (-1, 1)


def unit(vectors: Floats) -> Floats:
    """(..., 2) vectors at length one; zero stays zero."""
    return vectors / np.maximum(np.sqrt(dot(vectors, vectors)), 1e-12)[..., None]


def parts_of(counts: Ints) -> tuple[Ints, Ints]:
    """For L groups of (L,) items each: every item's group, and its index in that group."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


class _Lines(NamedTuple):
    """L lines of P points in all, as kernels take them."""

    points: Floats2  # (P, D) m
    axis: Floats1  # (P,) m along all lines in a row
    first: Ints1  # (L,) points
    last: Ints1


class _Marks(NamedTuple):
    """S places along the lines."""

    lines: Ints1
    along: Floats1  # m
    directions: Points1
    squares: Squares  # of their points


class Polylines:
    """L lines of two or more points. A place is a line's index and the metres along it."""

    def __init__(self, lines: Sequence[Floats]) -> None:
        """Each line is (P, D) in metres. Lengths count x and y; further columns are carried along."""
        counts = np.array([len(line) for line in lines])
        points, last = np.concatenate(lines).astype(float), np.cumsum(counts) - 1
        steps = np.hypot(*np.diff(points[:, :2], axis=0).T)
        steps[last[:-1]] = 1
        axis, first = np.append(0, np.cumsum(steps)), last - counts + 1
        self._table = _Lines(points, axis, first, last)
        self.lengths: Floats = axis[last] - axis[first]  # (L,) m

    def at(self, lines: Ints, along: Floats) -> Floats:
        """(..., D): the points at (...) places, which stop at a line's ends."""
        lines, along = np.broadcast_arrays(lines, along)
        points = _points_at(self._table, lines.flatten(), along.flatten())
        return points.reshape(*lines.shape, points.shape[1])

    def directions(self, lines: Ints, along: Floats) -> Floats:
        """(..., 2) unit vectors at (...) places."""
        lines, along = np.broadcast_arrays(lines, along)
        return pairs(_directions_at(self._table, lines.flatten(), along.flatten())).reshape(*lines.shape, 2)

    def sampled(self, count: int) -> Floats:
        """(L, count, D): evenly spaced points from each line's start to its end."""
        return self.at(
            np.arange(len(self.lengths))[:, None], self.lengths[:, None] * np.linspace(0, 1, count)
        )

    @cached_property
    def marks(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Places every two metres or less: their (S,) lines and distances, (S, 2) points and directions."""
        # The margin keeps a count from flipping with the rounding of another origin.
        counts = np.ceil(self.lengths / _SPACING - 1e-6).astype(int).clip(1)
        lines, number = parts_of(counts)
        along = (number + 0.5) * (self.lengths / counts)[lines]
        return lines, along, self.at(lines, along)[:, :2], self.directions(lines, along)

    @cached_property
    def tree(self) -> Any:
        """The spatial index of `marks`."""
        return cKDTree(self.marks[2], balanced_tree=False)

    def nearest_places(self, points: Floats, count: int) -> tuple[Ints, Floats, Floats, Floats]:
        """For (N, 2) points, `count` places near each, on one line or several.

        Returns their (N, count) lines and distances along, their (N, count, 2) directions, and the
        (N, count, 2) vectors from the places to the points.
        """
        lines, _, _, directions = self.marks
        found = self.tree.query(points, list(range(1, min(count, len(lines)) + 1)))[1]
        along, offsets = _slid(self._table, self._marks, found, as_points(points))
        return lines[found], along, directions[found], pairs(offsets)

    @cached_property
    def _marks(self) -> _Marks:
        lines, along, points, directions = self.marks
        return _Marks(lines, along, as_points(directions), Squares.of(as_points(points), _SQUARE))


@helper
def _length_of(lines: _Lines, line: int) -> float:
    return lines.axis[lines.last[line]] - lines.axis[lines.first[line]]


@helper
def _point_on(lines: _Lines, line: int, along: float) -> complex:
    first, points = lines.first[line], lines.points
    before, share = located(lines.axis, first, lines.last[line], lines.axis[first] + along)
    start = complex(points[before, 0], points[before, 1])
    return start + share * (complex(points[before + 1, 0], points[before + 1, 1]) - start)


@helper
def _direction_on(lines: _Lines, line: int, along: float) -> complex:
    along = clipped(along, 0.0, _length_of(lines, line))
    return direction(
        _point_on(lines, line, along + _TANGENT_REACH) - _point_on(lines, line, along - _TANGENT_REACH)
    )


@helper
def _place_beside(lines: _Lines, marks: _Marks, mark: int, point: complex) -> tuple[float, complex]:
    """From a mark to the place beside a point: its metres along the line, and the vector to the point."""
    line, offset = marks.lines[mark], point - marks.squares.points[mark]
    slide = clipped((offset * marks.directions[mark].conjugate()).real, -_SPACING, _SPACING)
    along = clipped(marks.along[mark] + slide, 0.0, _length_of(lines, line))
    return along, point - _point_on(lines, line, along)


@kernel
def _points_at(table: _Lines, lines: Ints1, along: Floats1) -> Floats:
    points = np.empty((len(lines), table.points.shape[1]))
    for row, line in enumerate(lines):
        first = table.first[line]
        before, share = located(table.axis, first, table.last[line], table.axis[first] + along[row])
        for column in range(points.shape[1]):
            start = table.points[before, column]
            points[row, column] = start + share * (table.points[before + 1, column] - start)
    return points


@kernel
def _directions_at(table: _Lines, lines: Ints1, along: Floats1) -> Points:
    directions = np.empty(len(lines), np.complex128)
    for row, line in enumerate(lines):
        directions[row] = _direction_on(table, line, along[row])
    return directions


@kernel
def _slid(table: _Lines, marks: _Marks, found: Ints2, points: Points1) -> tuple[Floats, Points]:
    """`_place_beside` for (N, K) marks and (N,) points."""
    along, offsets = np.empty(found.shape), np.empty(found.shape, np.complex128)
    for row, point in enumerate(points):
        for slot, mark in enumerate(found[row]):
            along[row, slot], offsets[row, slot] = _place_beside(table, marks, mark, point)
    return along, offsets
