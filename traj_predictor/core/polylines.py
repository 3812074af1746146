"""Many lines in the plane, walked and searched all at once."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from traj_predictor.core.arrays import Floats, Ints

_SPACING = 2.0  # m between the indexed points of a line, at most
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


class Polylines:
    """L lines of two or more points. A place is a line's index and the metres along it."""

    def __init__(self, lines: Sequence[Floats]) -> None:
        """Each line is (P, D) in metres. Lengths count x and y; further columns are carried along."""
        counts = np.array([len(line) for line in lines])
        self._points = np.concatenate(lines).astype(float)
        self._last = np.cumsum(counts) - 1
        self._first = self._last - counts + 1
        steps = np.hypot(*np.diff(self._points[:, :2], axis=0).T)
        steps[self._last[:-1]] = 1  # sets the lines apart on one axis, so that one search serves all
        self._axis = np.append(0, np.cumsum(steps))
        self.lengths: Floats = self._axis[self._last] - self._axis[self._first]  # (L,) m

    def at(self, lines: Ints, along: Floats) -> Floats:
        """(..., D): the points at (...) places, which stop at a line's ends."""
        first, last = self._first[lines], self._last[lines]
        place = self._axis[first] + along
        after = np.clip(np.searchsorted(self._axis, place), first + 1, last)
        start, end = self._axis[after - 1], self._axis[after]
        share = np.clip((place - start) / np.maximum(end - start, 1e-12), 0, 1)[..., None]
        before = self._points.take(after - 1, 0)
        return before + share * (self._points.take(after, 0) - before)

    def directions(self, lines: Ints, along: Floats) -> Floats:
        """(..., 2) unit vectors at (...) places."""
        along = np.clip(along, 0, self.lengths[lines])
        return unit(
            (self.at(lines, along + _TANGENT_REACH) - self.at(lines, along - _TANGENT_REACH))[..., :2]
        )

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
        lines, along, marks, directions = self.marks
        found = self.tree.query(points, list(range(1, min(count, len(lines)) + 1)))[1]
        slide = np.clip(dot(points[:, None] - marks[found], directions[found]), -_SPACING, _SPACING)
        lines = lines[found]
        along = np.clip(along[found] + slide, 0, self.lengths[lines])
        return lines, along, directions[found], points[:, None] - self.at(lines, along)[..., :2]
