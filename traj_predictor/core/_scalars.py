"""Arithmetic on single numbers, for kernels. A point or a vector is a complex number."""

import math
from typing import Any, TypeAlias

import numpy as np

from traj_predictor.core._kernels import allocating_helper, helper, unchecked_helper
from traj_predictor.core.arrays import Floats, Ints, Points

MANTISSA_BITS, EXPONENT_BIAS = 23, 127  # of a float32

Real: TypeAlias = Any
"""A float or a float32. Pixel loops stay in float32, since one float among them would widen all."""


@helper
def clipped(value: Real, low: Real, high: Real) -> Real:
    """NaN stays NaN."""
    return low if value < low else high if value > high else value


@helper
def index_within(place: float, last: int) -> int:
    """Rounded down, from 0 to `last`; 0 for NaN."""
    return last if place >= last else int(place) if place > 0 else 0


@helper
def rounded(value: float, step: float) -> float:
    """To whole steps, so that a tie is still one after the world has been moved or turned."""
    return np.rint(value * (1 / step)) * step


@helper
def sigmoid(value: float) -> float:
    """From 0 to 1."""
    return 1 / (1 + math.exp(-value))


@helper
def dot(first: complex, second: complex) -> float:
    """The scalar product."""
    return first.real * second.real + first.imag * second.imag


@helper
def norm(vector: complex) -> float:
    """Its length; several times as fast as `abs`."""
    return math.sqrt(vector.real * vector.real + vector.imag * vector.imag)


@helper
def direction(vector: complex) -> complex:
    """At length one; zero stays zero."""
    return vector * (1 / max(norm(vector), 1e-12))


@helper
def angle(vector: complex) -> float:
    """In rad, from x towards y."""
    return math.atan2(vector.imag, vector.real)


@helper
def facing(yaw: float) -> complex:
    """The vector of length one at that angle in rad."""
    return complex(math.cos(yaw), math.sin(yaw))


@helper
def shortest_offset(start: complex, move: complex) -> complex:
    """The offset nearest to zero on a straight move."""
    return start - move * clipped(dot(start, move) / max(dot(move, move), 1e-12), -1.0, 0.0)


@helper
def located(marks: Floats | Ints, first: int, last: int, value: float) -> tuple[int, float]:
    """Among sorted marks from `first` to `last`: the one before the value, and its share of the way on."""
    while last - first > 1:
        middle = (first + last) >> 1
        first, last = (middle, last) if marks[middle] <= value else (first, middle)
    return first, clipped((value - marks[first]) / max(marks[last] - marks[first], 1e-9), 0.0, 1.0)


@helper
def keep_least(costs: Floats, items: Ints, cost: float, item: int) -> None:
    """Put an item into a ranking of fixed length, behind those that cost no more. The last one drops out."""
    slot = len(costs) - 1
    if cost < costs[slot]:
        while slot and cost < costs[slot - 1]:
            costs[slot], items[slot] = costs[slot - 1], items[slot - 1]
            slot -= 1
        costs[slot], items[slot] = cost, item


@allocating_helper
def empty_ranking(length: int, limit: float) -> tuple[Floats, Ints]:
    """For `keep_least`, of items that cost less than the limit. An empty slot has the item -1."""
    return np.full(length, limit), np.full(length, -1)


@allocating_helper
def falling_order(values: Floats) -> Ints:
    """The indices of a few values, from the highest down. Ties keep their order."""
    order = np.empty(len(values), np.int64)
    for index in range(len(values)):
        slot = index
        while slot and values[index] > values[order[slot - 1]]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = index
    return order


@helper
def first_highest(values: Floats) -> int:
    """As `argmax`, which takes Numba far longer to compile."""
    best, most = 0, values[0]
    for index, value in enumerate(values):
        if value > most:
            best, most = index, value
    return best


@unchecked_helper
def total(values: Floats) -> float:
    """The sum of (N,) values."""
    result = 0.0
    for index in range(len(values)):
        result += values[index]
    return result


@unchecked_helper
def copy_to(target: np.ndarray, source: np.ndarray) -> None:
    """For (N,) arrays. Assigning to a slice takes Numba seconds to compile."""
    assert len(target) == len(source)
    for index in range(len(source)):
        target[index] = source[index]


@unchecked_helper
def add_to(target: np.ndarray, source: np.ndarray, factor: Real) -> None:
    """Add a multiple of one (N,) array to another."""
    assert len(target) == len(source)
    for index in range(len(source)):
        target[index] += factor * source[index]


@unchecked_helper
def scale(values: np.ndarray, factor: Real) -> None:
    """Multiply an (N,) array in place."""
    for index in range(len(values)):
        values[index] *= factor


@helper
def roughness(points: Points) -> float:
    """The mean length of the third differences, which is near 0 for a steady turn or acceleration."""
    whole = 0.0
    for step in range(3, len(points)):
        whole += norm(points[step] - 3 * (points[step - 1] - points[step - 2]) - points[step - 3])
    return whole / max(len(points) - 3, 1)


@helper
def weighted(points: Points, weights: Floats, origin: complex) -> complex:
    """The weighted sum of (N,) points, which count from an origin."""
    x = y = 0.0
    for index, point in enumerate(points):
        x, y = (
            x + weights[index] * (point.real - origin.real),
            y + weights[index] * (point.imag - origin.imag),
        )
    return complex(x, y)


@helper
def put(row: Floats, first: int, values: tuple[Real, ...]) -> None:
    """Write numbers of one type into a row, from the index `first` on."""
    for index, value in enumerate(values):
        row[first + index] = value


@helper
def variances_at(xx: float, xy: float, yy: float, axis: complex) -> complex:
    """A covariance's m² along + i across a direction of length 1."""
    turn = axis * axis
    excess = (xx - yy) / 2 * turn.real + xy * turn.imag
    return complex(max((xx + yy) / 2 + excess, 0.0), max((xx + yy) / 2 - excess, 0.0))


@helper
def eliminate(system: Floats) -> None:
    """Solve N equations that need no pivoting. The columns after the first N become the solutions.

    For so few, the call to LAPACK takes longer than this.
    """
    for pivot in range(len(system)):
        scale(system[pivot], 1 / system[pivot, pivot])
        for row in range(len(system)):
            if row != pivot:
                add_to(system[row], system[pivot], -system[row, pivot])


@unchecked_helper
def highest(values: Floats) -> Real:
    """Of (N,) float32 that are not negative. Their bits rise with them, and compare faster."""
    most, bits = np.int32(0), values.view(np.int32)
    for index in range(len(bits)):
        most = max(most, bits[index])
    return np.int32(most).view(np.float32)


@allocating_helper
def rising_order(values: Floats) -> Ints:
    """As `falling_order`, but from the lowest up."""
    negated = values.copy()
    scale(negated, -1.0)
    return falling_order(negated)
