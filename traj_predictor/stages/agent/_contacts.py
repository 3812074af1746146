"""Where bodies that follow their paths touch each other."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Bools1, Floats1, Floats2, Points1, allocating_helper, helper, kernel
from traj_predictor.core._scalars import direction, dot, norm, shortest_offset
from traj_predictor.core.arrays import Floats, Points
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.stages._paths import shortest_offsets

PERSON_RADIUS = 0.2  # m: in a crowd, people's middles seldom come nearer than twice this

_CORNER = 0.25  # m: the radius of a vehicle's corners
_HEADWAY = 0.1  # of its length: what a vehicle keeps free in front and behind
_ROUND = 0.85  # of its width: the largest radius of a vehicle that may face any way
_TURNING = 2.0  # m that a vehicle goes before its path, and not its heading, says which way it faces
_KEPT = 0.02  # m by which two that are close already may come closer
_SAME_OBJECT = 0.7  # of two bodies' radii: the overlap of a rider and a bicycle that are tracked apart
_STOREY = 3.0  # m of height, as between a bridge and the road below
_USUAL_DEVIATION = 0.3  # m: a body shrinks by as much as its place is less certain than this


class Bodies(NamedTuple):
    """U rectangles with round corners. A person's is a disc."""

    axes: Points1  # (U,) the way it faces now; 0 if unknown
    cores: Points1  # (U,) m: half the length + i half the width, less the radius
    radii: Floats1  # (U,) m
    reaches: Floats1  # (U,) m from the middle to the farthest corner
    levels: Floats1  # (U,) m: the height of the ground; NaN if unknown
    people: Bools1  # (U,)

    @classmethod
    def of(
        cls, labels: list[str], sizes: Floats, axes: Points, deviations: Floats, levels: Floats
    ) -> "Bodies":
        """From (U, 2) lengths and widths, and the (U,) standard deviations of their places, in metres."""
        people = np.array([label == PEDESTRIAN for label in labels], bool)
        cores, radii = _outlines(sizes, axes, deviations, people)
        return cls(axes, cores, radii, np.abs(cores) + radii, levels, people)


def closest_approach(offsets: Points) -> Points:
    """(P, T): the shortest offset within each step, of (P, 1 + T) offsets that change evenly in between."""
    return shortest_offsets(offsets[:, :-1], np.diff(offsets))


@helper
def closest_in_step(path: Points, other: Points, step: int) -> complex:
    """The shortest offset between two (1 + T,) paths within one step."""
    start = path[step] - other[step]
    return shortest_offset(start, path[step + 1] - other[step + 1] - start)


@helper
def bounds(points: Points | tuple[complex, ...], reach: float) -> tuple[complex, complex]:
    """The lower and the upper corner of the box that holds (S,) points, widened by `reach` metres."""
    left, bottom, right, top = math.inf, math.inf, -math.inf, -math.inf
    for point in points:
        left, right = min(left, point.real), max(right, point.real)
        bottom, top = min(bottom, point.imag), max(top, point.imag)
    return complex(left - reach, bottom - reach), complex(right + reach, top + reach)


@allocating_helper
def all_bounds(paths: Points, reaches: Floats) -> Points:
    """(U, 2): the `bounds` of (U, S) paths."""
    corners = np.empty((len(paths), 2), np.complex128)
    for row in range(len(paths)):
        corners[row, 0], corners[row, 1] = bounds(paths[row], reaches[row])
    return corners


@helper
def overlap(low: complex, high: complex, other_low: complex, other_high: complex) -> bool:
    """Of two `bounds`."""
    along_x = low.real < other_high.real and high.real > other_low.real
    return along_x and low.imag < other_high.imag and high.imag > other_low.imag


@helper
def allowance(bodies: Bodies, first: int, second: int, gap: float) -> float:
    """The metres by which two that now have this gap may overlap; infinite if they cannot touch."""
    same = gap < -_SAME_OBJECT * (bodies.radii[first] + bodies.radii[second])
    above = abs(bodies.levels[first] - bodies.levels[second]) > _STOREY
    return math.inf if same or above else max(_KEPT - gap, 0.0)


@helper
def first_contact(bodies: Bodies, own: int, path: Points, other: int, other_path: Points) -> int:
    """The step in which two bodies on (1 + T,) paths first overlap, or -1.

    A path starts at the present. Two who overlap now touch only if they come closer still.
    """
    reach, allowed = bodies.reaches[own] + bodies.reaches[other], -1.0
    axis, other_axis, cores = bodies.axes[own], bodies.axes[other], (bodies.cores[own], bodies.cores[other])
    radii = bodies.radii[own] + bodies.radii[other]
    for step in range(len(path) - 1):
        closest = closest_in_step(path, other_path, step)
        if dot(closest, closest) < reach * reach:
            if allowed < 0:
                now = _gap(path[0] - other_path[0], (axis, other_axis), cores) - radii
                allowed = allowance(bodies, own, other, now)
            axes = _axis(path, step, axis), _axis(other_path, step, other_axis)
            if radii - _gap(closest, axes, cores) > allowed:
                return step
    return -1


@helper
def _axis(path: Points, step: int, present: complex) -> complex:
    """The way that a body faces in a step. One that creeps or jitters keeps its heading."""
    gone, move = path[step + 1] - path[0], path[step + 1] - path[step]
    so_far = direction(gone + _TURNING * (-present if dot(gone, present) < 0 else present))
    return direction(move + 0.1 * min(norm(gone), _TURNING) * so_far + (gone == 0) * present)


@helper
def _gap(offset: complex, axes: tuple[complex, complex], cores: tuple[complex, complex]) -> float:
    """The metres between two cores whose middles are `offset` apart; negative where they overlap."""
    # A disc has no way to face, but any way serves to measure along.
    first, second = axes[0] if axes[0] else direction(offset), axes[1] if axes[1] else direction(offset)
    turn = first * second.conjugate()
    return max(
        _gap_along(offset * first.conjugate(), turn, cores[0], cores[1]),
        _gap_along(offset * second.conjugate(), turn, cores[1], cores[0]),
    )


@helper
def _gap_along(offset: complex, turn: complex, own: complex, other: complex) -> float:
    """As seen along the axes of one core, against which the other is turned."""
    cos, sin = abs(turn.real), abs(turn.imag)
    along = abs(offset.real) - own.real - cos * other.real - sin * other.imag
    across = abs(offset.imag) - own.imag - sin * other.real - cos * other.imag
    return norm(complex(max(along, 0.0), max(across, 0.0))) + min(max(along, across), 0.0)


@kernel
def _outlines(sizes: Floats2, axes: Points1, deviations: Floats1, people: Bools1) -> tuple[Points, Floats]:
    cores, radii = np.empty(len(axes), np.complex128), np.empty(len(axes))
    for row in range(len(axes)):
        length, width, corner = sizes[row, 0] * (0.5 + _HEADWAY), sizes[row, 1] / 2, _CORNER
        if people[row]:
            length = width = PERSON_RADIUS
        elif axes[row] == 0:
            length = width = corner = min((sizes[row, 0] + sizes[row, 1]) / 4, _ROUND * sizes[row, 1])
        doubt = max(deviations[row] - _USUAL_DEVIATION, 0.0)
        length, width = max(length - doubt, 0.0), max(width - doubt, 0.0)
        radii[row] = min(length, width, corner)
        cores[row] = complex(length - radii[row], width - radii[row])
    return cores, radii
