"""Which lane something drives on, and where that leads. Places are complex metres in the map's frame."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Floats1, Floats2, Ints1, Points1, allocating_helper, helper, kernel
from traj_predictor.core._scalars import clipped, dot, facing, norm
from traj_predictor.core._squares import nearest
from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.core.polylines import _direction_on, _length_of, _Lines, _Marks, _place_beside, _point_on

CANDIDATES = 8  # places that are tried for each point
WITHIN_LANE = 0.6  # of a lane's width, to each side of its middle

_LEAST_COSINE = math.cos(math.radians(40))  # between a vehicle and the lane that it is on
_METRES_PER_RADIAN = 6.0  # weighs that angle against the distance
_MOST_HOPS = 200


class Roads(NamedTuple):
    """L lanes, as kernels take them."""

    lines: _Lines
    marks: _Marks
    widths: Floats1  # (L,) m
    onward: Ints1  # (L,) the successor that turns least, or -1
    reach: float  # m: whatever is on a lane is this near to one of its marks


@allocating_helper
def match(roads: Roads, point: complex, ahead: complex) -> tuple[int, float, complex]:
    """For what faces along a vector of length one: its lane or -1, the metres along, and its offset there."""
    least, best = math.inf, (-1, 0.0, 0j)
    for mark in nearest(roads.marks.squares, point, roads.reach, CANDIDATES):
        cosine = dot(roads.marks.directions[mark], ahead)
        if mark >= 0 and cosine > _LEAST_COSINE:
            lane = roads.marks.lines[mark]
            along, offset = _place_beside(roads.lines, roads.marks, mark, point)
            cost = norm(offset) + _METRES_PER_RADIAN * math.acos(min(cosine, 1.0))
            if norm(offset) < WITHIN_LANE * roads.widths[lane] and cost < least:
                least, best = cost, (lane, along, offset)
    return best


@helper
def follow(
    roads: Roads, first: int, start: float, offset: complex, distances: Floats, points: Points
) -> None:
    """Fill in where something is after (T,) metres, from the place that `match` has found."""
    lines = roads.lines
    offset *= _direction_on(lines, first, start).conjugate()
    for step, distance in enumerate(distances):
        lane, along = first, start + offset.real + distance
        for _ in range(_MOST_HOPS):
            if not along > _length_of(lines, lane) or roads.onward[lane] < 0:
                break
            lane, along = roads.onward[lane], along - _length_of(lines, lane)
        beyond = along - clipped(along, 0.0, _length_of(lines, lane))
        aside = complex(beyond, offset.imag) * _direction_on(lines, lane, along)
        points[step] = _point_on(lines, lane, along) + aside


@kernel
def matched(roads: Roads, points: Points1, headings: Floats1) -> tuple[Ints, Floats, Points]:
    """`match` for (N,) things."""
    count = len(points)
    lanes, along, offsets = np.empty(count, np.int64), np.empty(count), np.empty(count, np.complex128)
    for row, point in enumerate(points):
        lanes[row], along[row], offsets[row] = match(roads, point, facing(headings[row]))
    return lanes, along, offsets


@kernel
def followed(roads: Roads, starts: Points1, axes: Points1, distances: Floats2) -> tuple[Points, Bools]:
    """Where things that face along (N,) axes are after (N, T) metres, and (N,) whether they are on a lane.

    The others go straight.
    """
    points, on_lane = np.empty(distances.shape, np.complex128), np.empty(len(starts), np.bool_)
    for row, start in enumerate(starts):
        lane, along, offset = match(roads, start, axes[row])
        on_lane[row] = lane >= 0
        if on_lane[row]:
            follow(roads, lane, along, offset, distances[row], points[row])
        else:
            for step, distance in enumerate(distances[row]):
                points[row, step] = start + distance * axes[row]
    return points, on_lane
