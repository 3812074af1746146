"""The line that is driven along a chain of lanes. Places are complex metres in the map's frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Floats1, Floats2, Ints1, Points1, Points2, helper, kernel
from traj_predictor.core._road_features import STRAIGHT
from traj_predictor.core._scalars import clipped, index_within
from traj_predictor.core.arrays import Floats, Points, as_points
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.stages.agent._roads.lines import SPACING, driven
from traj_predictor.stages.agent._roads.routes import Chain, lanes_of

HEIGHT, WIDTH, EASY_SPEED, HARD_SPEED = range(4)  # the columns; the speeds are limits for the bends ahead

_RUN_OUT = 10.0  # m straight on past the last lane, so that rounding keeps its last direction
_LEAST_ROOM, _ROOM = 2**16, 3  # points that a store holds; and as a multiple of those in use

StopLine = tuple[float, str, str]
"""The metres along a course, its signal, and the way taken after it."""


class Courses(NamedTuple):
    """R courses among P points. Past its ends a course goes straight on."""

    points: Points2  # (P, 2): `SPACING` apart, each with its direction
    columns: Floats2  # (P, 4)
    first: Ints1  # (R,) points
    steps: Ints1  # (R,) from the first point to the last


@dataclass(frozen=True)
class _Stored:
    first: int
    count: int
    stop_lines: list[StopLine]


class CourseStore:
    """Keeps courses in one table, so that a frame neither builds nor copies those that it has seen before."""

    def __init__(self, lanes: LaneGraph) -> None:
        self._lanes = lanes
        self._ends = as_points(lanes.lines.directions(np.arange(len(lanes)), lanes.lines.lengths))
        self._stored: dict[Chain, _Stored] = {}
        self._points, self._columns = np.zeros((_LEAST_ROOM, 2), complex), np.zeros((_LEAST_ROOM, 4))
        self._used = 0

    def courses(self, chains: Sequence[Chain]) -> Courses:
        """Later calls do not change them."""
        if missing := [chain for chain in chains if chain not in self._stored]:
            new = {chain: self._course(lanes_of(chain)) for chain in dict.fromkeys(missing)}
            needed = sum(len(points) for points, *_ in new.values())
            if self._used + needed > len(self._points):
                self._keep_only([chain for chain in dict.fromkeys(chains) if chain not in new], needed)
            for chain, course in new.items():
                self._store(chain, *course)
        stored = [self._stored[chain] for chain in chains]
        first, steps = [each.first for each in stored], [each.count - 1 for each in stored]
        return Courses(self._points, self._columns, np.array(first, int), np.array(steps, int))

    def stop_lines(self, chain: Chain) -> list[StopLine]:
        """Of one of the newest `courses`."""
        return self._stored[chain].stop_lines

    def _store(self, chain: Chain, points: Points, columns: Floats, stop_lines: list[StopLine]) -> None:
        first, self._used = self._used, self._used + len(points)
        self._points[first : self._used], self._columns[first : self._used] = points, columns
        self._stored[chain] = _Stored(first, len(points), stop_lines)

    def _keep_only(self, chains: list[Chain], needed: int) -> None:
        kept, points, columns = {chain: self._stored[chain] for chain in chains}, self._points, self._columns
        room = max(_LEAST_ROOM, _ROOM * (needed + sum(each.count for each in kept.values())))
        self._points, self._columns = np.zeros((room, 2), complex), np.zeros((room, 4))
        self._stored, self._used = {}, 0
        for chain, each in kept.items():
            rows = slice(each.first, each.first + each.count)
            self._store(chain, points[rows], columns[rows], each.stop_lines)

    def _course(self, chain: list[int]) -> tuple[Points, Floats, list[StopLine]]:
        lanes, features = self._lanes, self._lanes.features
        lengths = lanes.lines.lengths[chain]
        starts = np.cumsum(lengths) - lengths
        metres = SPACING * np.arange(int((lengths.sum() + _RUN_OUT) / SPACING))
        part = np.searchsorted(starts, metres, "right") - 1
        rows, along = np.array(chain)[part], metres - starts[part]
        drawn = (
            as_points(lanes.lines.at(rows, along))
            + np.maximum(metres - lengths.sum(), 0) * self._ends[chain[-1]]
        )
        points, limits = driven(drawn)
        low, high = lanes.heights[rows].T
        heights = low + (high - low) * np.minimum(along / np.maximum(lengths[part], 1e-9), 1)
        turns = [features.turns.get(lane, "") for lane in chain]
        stop_lines = [
            (start + line.along, line.signal, next(filter(None, turns[index : index + 2]), STRAIGHT))
            for index, (lane, start) in enumerate(zip(chain, starts.tolist(), strict=True))
            if (line := features.stop_lines.get(lane))
        ]
        return points, np.column_stack([heights, lanes.widths[rows], limits]), stop_lines


@helper
def column_at(courses: Courses, course: int, along: float, column: int) -> float:
    """Its value at the nearest point."""
    return courses.columns[
        courses.first[course] + index_within(along / SPACING + 0.5, courses.steps[course]), column
    ]


@helper
def pose_at(courses: Courses, course: int, along: float) -> tuple[complex, complex]:
    """The point and the direction."""
    steps = clipped(along / SPACING, 0.0, courses.steps[course] - 1e-6)
    whole = index_within(steps, courses.steps[course] - 1)
    row, share, points = courses.first[course] + whole, steps - whole, courses.points
    ahead = points[row, 1] + share * (points[row + 1, 1] - points[row, 1])
    middle = points[row, 0] + share * (points[row + 1, 0] - points[row, 0])
    return middle + (along - steps * SPACING) * ahead, ahead


@helper
def projection(courses: Courses, course: int, along: float, point: complex) -> tuple[float, float, complex]:
    """For a point near that place: metres along, metres to the left, and the course's direction."""
    for _ in range(2):
        middle, ahead = pose_at(courses, course, along)
        offset = (point - middle) * ahead.conjugate()
        along += offset.real
    return along, offset.imag, ahead


@kernel
def projections(courses: Courses, along: Floats1, points: Points1) -> tuple[Floats, Floats, Points, Floats]:
    """The `projection` of one of (R,) points onto each course, and the width there in metres."""
    numbers, directions = np.empty((3, len(points))), np.empty(len(points), np.complex128)
    for course, point in enumerate(points):
        numbers[0, course], numbers[1, course], directions[course] = projection(
            courses, course, along[course], point
        )
        numbers[2, course] = column_at(courses, course, numbers[0, course], WIDTH)
    return numbers[0], numbers[1], directions, numbers[2]


@kernel
def points_beside(
    courses: Courses, indices: Ints1, starts: Floats1, along: Floats2, aside: Floats2
) -> tuple[Points, Floats]:
    """P paths on (P,) courses, at (P, T) metres along and to the left: their points, and their rises in m.

    A path never goes back, from its (P,) start on.
    """
    points, rises = np.empty(along.shape, np.complex128), np.empty(along.shape)
    for path, course in enumerate(indices):
        metres = starts[path]
        height = column_at(courses, course, metres, HEIGHT)
        for step in range(along.shape[1]):
            metres = max(metres, along[path, step])
            middle, ahead = pose_at(courses, course, metres)
            points[path, step] = middle + complex(0, aside[path, step]) * ahead
            rises[path, step] = column_at(courses, course, metres, HEIGHT) - height
    return points, rises
