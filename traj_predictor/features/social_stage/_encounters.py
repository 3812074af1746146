"""Road users of any class as neighbours: which of them matter, and whether they are in an agent's way.

Points are complex numbers. A body is a box with rounded corners, so that a person is a disc.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from traj_predictor.core._kernels import (
    Floats1,
    Floats2,
    Ints1,
    Ints2,
    Points1,
    Points2,
    Points3,
    helper,
    kernel,
)
from traj_predictor.core._scalars import clipped, copy_to, direction, dot, norm, put, weighted
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, axes_of, pairs
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.features.social_stage.windows import (
    CYCLIST,
    HISTORY_STEPS,
    STEP,
    GroundFeatures,
    GroundWindows,
    _least_costly,
)

NO_BODY = ("traffic_light", "sign", "crosswalk")
"""The classes that are in nobody's way."""

ENCOUNTER_SIZE = 22
CONFLICT = 12  # the column that is 2 for a neighbour in the way, and 0 for one beside it

_WALKER, _RIDER, _THING = range(3)
_RADII = np.array([0.2, 0.3, 0.0])  # m, by kind
_HALF_BICYCLE = 0.55  # m, without the radius
_ROOM = 0.4  # m that an agent likes between its middle and a body
_KEEP_RIGHT = 0.031  # m: a body this little to the right of the course is still passed on the right
_OBSTACLES = 3
_PERSON_WEIGHT = 0.5
_GIVEN_WAY = 0.22  # m
_FORESIGHT = 4.0  # s
_DISTANCE_SHARE = 0.35  # of a neighbour's present distance, which counts beside that of its closest approach


def _velocity_filters(recency: float) -> Floats:
    """(9, 8): by the number of steps seen, the weights on the positions that give a velocity per second."""
    steps = np.arange(HISTORY_STEPS)
    weights = recency ** steps[::-1] * (steps > HISTORY_STEPS - np.arange(HISTORY_STEPS + 1)[:, None])
    weights /= STEP * np.maximum(weights.sum(1, keepdims=True), 1)
    return -np.diff(weights, append=0)


_RECENT, _LASTING = _velocity_filters(0.5), _velocity_filters(0.9)


@dataclass(frozen=True)
class Bodies:
    """N road users, with the fields that `Details` has of neighbours."""

    kinds: Ints
    sizes: Points
    facing: Points

    @classmethod
    def of(cls, labels: NDArray[np.str_], sizes: Floats, headings: Floats) -> "Bodies":
        """From (N, 2) lengths and widths in m, and headings in rad that are NaN if unknown."""
        kinds = np.where(labels == PEDESTRIAN, _WALKER, np.where(labels == CYCLIST, _RIDER, _THING))
        return cls(kinds, as_points(sizes), axes_of(headings))

    @property
    def cyclists(self) -> Bools:
        """(N,): which of them are."""
        return np.equal(self.kinds, _RIDER)

    @property
    def reach(self) -> Floats:
        """(N,): the metres by which each is nearer than a person in its place would be."""
        return self.sizes.real / 2 * (self.kinds == _THING)


class Neighbours(NamedTuple):
    """(N, K) neighbours in the axes of their agents, in metres and seconds."""

    offsets: Points2
    velocities: Points2
    boxes: Points2  # half the length + i half the width
    radii: Floats2  # around the box
    facing: Points2  # of length 1
    kinds: Ints2

    @classmethod
    def of(cls, windows: GroundWindows, axes: Points) -> "Neighbours":
        """For (N,) axes of length 1."""
        details, lengths = windows.details, windows.other_lengths
        bodies = (details.kinds, details.sizes, details.facing) if details else np.zeros((3, *lengths.shape))
        return _neighbours(
            as_points(windows.history[:, -1]), axes, as_points(windows.others), lengths, *bodies
        )


def chosen_others(history: Points, lengths: Ints, reach: Floats, features: GroundFeatures) -> Ints:
    """(..., N, K): for (..., N, 8) histories, the others that are or will be nearest, then -1."""
    scenes = math.prod(lengths.shape[:-1]), lengths.shape[-1]
    slots = _chosen_others(
        history.reshape(*scenes, HISTORY_STEPS),
        lengths.reshape(scenes),
        reach.reshape(scenes),
        features.neighbours,
        features.radius,
    )
    return slots.reshape(*lengths.shape, features.neighbours)


def encounters(windows: GroundWindows, axes: Points, units: Floats) -> Floats:
    """(N, K, 22): where each neighbour is and goes, and which sidestep would clear its body."""
    own, others = (
        (as_points(windows.history), windows.lengths),
        (as_points(windows.others), windows.other_lengths),
    )
    return _encounters(Neighbours.of(windows, axes), *own, *others, axes, units / STEP)


def obstacles(windows: GroundWindows, axes: Points) -> Floats:
    """(N, K, 10): the first few neighbours as the loss `intrusion` takes them."""
    first = np.s_[:, :_OBSTACLES]
    others = Neighbours.of(windows, axes)
    vectors = (
        pairs(each[first]) for each in (others.offsets, others.velocities, others.boxes, others.facing)
    )
    things = others.kinds[first] == _THING
    # People give way too, and a parked car does not.
    radii = others.radii[first] - _GIVEN_WAY * ~things
    weights = np.where(things, 1, _PERSON_WEIGHT) * (windows.other_lengths[first] > 0) * (axes != 0)[:, None]
    return np.concatenate([*vectors, radii[..., None], weights[..., None]], -1)


@helper
def _velocity(history: Points, length: int) -> complex:
    """In m/s, from (8,) positions of which the last were seen."""
    return weighted(history, _RECENT[length], history[-1])


@kernel
def _chosen_others(history: Points3, lengths: Ints2, reach: Floats2, count: int, radius: float) -> Ints:
    slots, size = np.empty((*lengths.shape, count), np.int64), lengths.shape[1]
    velocities, costs = np.empty(size, np.complex128), np.empty(size)
    for scene, tracks in enumerate(history):
        for row in range(size):
            velocities[row] = _velocity(tracks[row], lengths[scene, row])
        for row in range(size):
            for other in range(size):
                offset, drift = tracks[other, -1] - tracks[row, -1], velocities[other] - velocities[row]
                miss = offset + drift * clipped(
                    -dot(offset, drift) / (dot(drift, drift) + 0.05), 0.0, _FORESIGHT
                )
                closest = math.sqrt(dot(miss, miss) + 0.01)
                costs[other] = closest + _DISTANCE_SHARE * norm(offset) - reach[scene, other]
            copy_to(slots[scene, row], _least_costly(costs, row, count, radius))
    return slots


@kernel
def _neighbours(
    places: Points1,
    axes: Points1,
    tracks: Points3,
    lengths: Ints2,
    kinds: Ints2,
    sizes: Points2,
    headings: Points2,
) -> Neighbours:
    vectors, radii = np.empty((4, *kinds.shape), np.complex128), np.empty(kinds.shape)
    others = Neighbours(vectors[0], vectors[1], vectors[2], radii, vectors[3], kinds)
    for row, axis in enumerate(axes):
        for slot, kind in enumerate(kinds[row]):
            velocity = _velocity(tracks[row, slot], lengths[row, slot]) * axis.conjugate()
            others.offsets[row, slot] = (tracks[row, slot, -1] - places[row]) * axis.conjugate()
            # Without a heading, a body faces where it goes. If it stands too, it is a disc.
            ahead = (
                headings[row, slot] * axis.conjugate()
                if headings[row, slot]
                else direction(velocity) * (norm(velocity) > 0.7)
            )
            size = sizes[row, slot] * (kind == _THING)
            others.boxes[row, slot] = size * 0.5 + _HALF_BICYCLE * (kind == _RIDER) if ahead else 0j
            radii[row, slot] = _RADII[kind] + (size.real + size.imag) / 4 * (not ahead)
            others.velocities[row, slot], others.facing[row, slot] = velocity, ahead if ahead else 1 + 0j
    return others


@kernel
def _encounters(
    others: Neighbours,
    history: Points2,
    lengths: Ints1,
    tracks: Points3,
    other_lengths: Ints2,
    axes: Points1,
    paces: Floats1,
) -> Floats:
    features = np.zeros((*other_lengths.shape, ENCOUNTER_SIZE), np.float32)
    for row, own in enumerate(history):
        turn = axes[row].conjugate()
        velocity = _velocity(own, lengths[row]) * turn
        for slot, length in enumerate(other_lengths[row]):
            if length > 0:
                track, weights = tracks[row, slot], _LASTING[min(length, lengths[row])]
                lasting = (weighted(track, weights, track[-1]) - weighted(own, weights, own[-1])) * turn
                drift = others.velocities[row, slot] - velocity
                _describe(others, row, slot, drift, lasting, paces[row], features[row, slot])
    return features


@helper
def _describe(
    others: Neighbours, row: int, slot: int, drift: complex, lasting: complex, pace: float, features: Floats
) -> None:
    """The `drift` is the neighbour's velocity against the agent's, and `lasting` that over a longer time."""
    offset, box, radius = others.offsets[row, slot], others.boxes[row, slot], others.radii[row, slot]
    heading, kind, closing = others.facing[row, slot], others.kinds[row, slot], norm(drift)
    course = drift * (-1 / (closing + 1e-6))  # of the agent, as the neighbour sees it
    seen, slant = offset * course.conjugate(), heading * course.conjugate()
    cos, sin = abs(slant.real), abs(slant.imag)
    miss = abs(seen.imag) - (box.real * sin + box.imag * cos + radius)
    seconds = max(seen.real - (box.real * cos + box.imag * sin + radius), 0.0) / (closing + 0.1)
    ahead = clipped(2 * seen.real, 0.0, 1.0) * closing / (closing + 0.2)
    # The side jumps, so that even straight ahead there is no way through the middle. Both take the same.
    side = -1.0 if seen.imag > -_KEEP_RIGHT else 1.0
    need = max(_ROOM - miss, 0.0) * ahead
    conflict, soon = min(need / _ROOM, 1.0), ahead / (1 + seconds / 2)
    sidestep = side * need * 1j * course
    swerve = sidestep * (1 / ((seconds + 0.7) * pace))
    inside = offset * heading.conjugate()
    gap = inside - complex(
        clipped(inside.real, -box.real, box.real), clipped(inside.imag, -box.imag, box.imag)
    )
    clear = max(norm(gap) - radius, 0.0)
    vectors = (
        offset * (2 / (2 + norm(offset))),
        gap * heading * (3 / ((norm(gap) + 0.1) * (1 + clear))),
        drift * (3 / (pace + 2 * closing)),
        lasting * (3 / (pace + 2 * norm(lasting))),
        sidestep * (3 / (2 + need)),
        swerve * (8 / (1 + 2 * norm(swerve))),
    )
    for index, vector in enumerate(vectors):
        features[2 * index], features[2 * index + 1] = vector.real, vector.imag
    numbers = (
        2 * conflict,
        2 * conflict * side,
        3 * conflict * soon,
        2 * soon,
        2 * ahead / (1 + max(miss, 0.0)),
        3 / (1 + clear**2 / 2),
        3 / (1 + 3 * closing),
        1.0 * (kind == _RIDER),
        1.0 * (kind == _THING),
        math.log1p(box.real + radius),
    )
    put(features, CONFLICT, numbers)
