"""Road users of any class as neighbours: which of them matter, and whether they are in an agent's way.

Points are complex numbers. A body is a box with rounded corners, so that a person is a disc.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.features.social_stage.windows import (
    CYCLIST,
    HISTORY_STEPS,
    STEP,
    GroundFeatures,
    GroundWindows,
    least_costly,
)

NO_BODY = ("traffic_light", "sign", "crosswalk")
"""The classes that are in nobody's way."""

ENCOUNTER_SIZE = 22
CONFLICT = 12  # the column that is 2 for a neighbour in the way, and 0 for one beside it

_WALKER, _RIDER, _THING = range(3)
_RADII = np.array([0.2, 0.3, 0.0], np.float32)  # m, by kind
_HALF_BICYCLE = 0.55  # m, without the radius
_ROOM = 0.4  # m that an agent likes between its middle and a body
_KEEP_RIGHT = 0.031  # m: a body this little to the right of the course is still passed on the right
_OBSTACLES = 3
_PERSON_WEIGHT = 0.5
_GIVEN_WAY = 0.22  # m
_FORESIGHT = 4.0  # s
_DISTANCE_SHARE = 0.35  # of a neighbour's present distance, which counts beside that of its closest approach


def _velocity_filters(recency: float) -> Points:
    """(9, 8): by the number of steps seen, the weights on the positions that give a velocity per second."""
    steps = np.arange(HISTORY_STEPS)
    weights = recency ** steps[::-1] * (steps > HISTORY_STEPS - np.arange(HISTORY_STEPS + 1)[:, None])
    weights /= STEP * np.maximum(weights.sum(1, keepdims=True), 1)
    return -np.diff(weights, append=0).astype(complex)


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
        known = np.isfinite(headings)
        return cls(kinds, sizes @ (1, 1j), np.exp(1j * np.where(known, headings, 0)) * known)

    @property
    def cyclists(self) -> Bools:
        """(N,): which of them are."""
        return np.equal(self.kinds, _RIDER)

    @property
    def reach(self) -> Floats:
        """(N,): the metres by which each is nearer than a person in its place would be."""
        return self.sizes.real / 2 * (self.kinds == _THING)


@dataclass(frozen=True)
class Neighbours:
    """(N, K) neighbours in the axes of their agents, in metres and seconds."""

    offsets: Points
    velocities: Points
    boxes: Points  # half the length + i half the width
    radii: Floats  # around the box
    facing: Points  # of length 1
    kinds: Ints

    @classmethod
    def of(cls, windows: GroundWindows, axes: Points) -> "Neighbours":
        """For (N,) axes of length 1."""
        turn, details = axes.conj()[:, None], windows.details
        others = as_points(windows.others) - as_points(windows.history)[:, -1:, None]
        offsets = (others[..., -1] * turn).astype(np.complex64)
        velocities = (_velocities(others, windows.other_lengths) * turn).astype(np.complex64)
        if details is None:
            kinds = np.zeros(offsets.shape, np.intp)
            return cls(offsets, velocities, 0 * offsets, _RADII[kinds], 0 * offsets + 1, kinds)
        # Without a heading, a body faces where it goes. If it stands too, it is a disc.
        speeds, kinds = np.abs(velocities), details.kinds
        facing = np.where(
            details.facing != 0, details.facing * turn, velocities * (speeds > 0.7) / (speeds + 1e-9)
        )
        oriented, things = facing != 0, details.sizes * (kinds == _THING)
        boxes = (things / 2 + _HALF_BICYCLE * (kinds == _RIDER)) * oriented
        radii = _RADII[kinds] + (things.real + things.imag) / 4 * ~oriented
        boxes, facing = boxes.astype(np.complex64), (facing + ~oriented).astype(np.complex64)
        return cls(offsets, velocities, boxes, radii.astype(np.float32), facing, kinds)


def chosen_others(history: Points, lengths: Ints, reach: Floats, features: GroundFeatures) -> Ints:
    """(..., N, K): for (..., N, 8) histories, the others that are or will be nearest, then -1."""
    places = pairs(history[..., -1] - history[..., :1, -1])
    velocities = pairs(_velocities(history - history[..., -1:], lengths))
    apart, parting = _pair_products(places, places), _pair_products(places, velocities)
    closing = _pair_products(velocities, velocities)
    soonest = np.minimum(np.maximum(-parting / (closing + 0.05), 0), _FORESIGHT)
    # With a floor, since a root near zero would make much of the rounding.
    closest = np.sqrt(np.abs(apart + soonest * (2 * parting + soonest * closing)) + 0.01)
    costs = closest + _DISTANCE_SHARE * np.sqrt(np.abs(apart)) - reach[..., None, :]
    return least_costly(costs, features)


def encounters(windows: GroundWindows, axes: Points, units: Floats) -> Floats:
    """(N, K, 22): where each neighbour is and goes, and which sidestep would clear its body."""
    others, turn = Neighbours.of(windows, axes), axes.conj()[:, None]
    offset, boxes, pace = others.offsets, others.boxes, (units / STEP).astype(np.float32)[:, None]
    own = as_points(windows.history)
    drift = others.velocities - (_velocities(own - own[:, -1:], windows.lengths)[:, None] * turn).astype(
        np.complex64
    )
    shared = np.minimum(windows.other_lengths, windows.lengths[:, None])
    apart = as_points(windows.others) - own[:, None]
    lasting = (_filtered(apart, _LASTING[shared]) * turn).astype(np.complex64)
    closing, distance = np.abs(drift), np.abs(offset)
    course = -drift / (closing + 1e-6)  # of the agent, as the neighbour sees it
    seen, slant = offset * course.conj(), others.facing * course.conj()
    cos, sin = np.abs(slant.real), np.abs(slant.imag)
    miss = np.abs(seen.imag) - (boxes.real * sin + boxes.imag * cos + others.radii)
    seconds = np.maximum(seen.real - (boxes.real * cos + boxes.imag * sin + others.radii), 0) / (
        closing + 0.1
    )
    ahead = np.minimum(np.maximum(2 * seen.real, 0), 1) * closing / (closing + 0.2)
    # The side jumps, so that even straight ahead there is no way through the middle. Both take the same.
    side = np.where(seen.imag > -_KEEP_RIGHT, np.float32(-1), np.float32(1))
    need = np.maximum(_ROOM - miss, 0) * ahead
    conflict, soon = np.minimum(need / _ROOM, 1), ahead / (1 + seconds / 2)
    sidestep = side * need * 1j * course
    swerve = sidestep / ((seconds + 0.7) * pace)
    inside, halves = pairs(offset * others.facing.conj()), pairs(boxes)
    gap = (inside - np.minimum(np.maximum(inside, -halves), halves)).view(np.complex64)[..., 0]
    clear = np.maximum(np.abs(gap) - others.radii, 0)
    vectors = (
        offset * (2 / (2 + distance)),
        gap * others.facing * (3 / ((np.abs(gap) + 0.1) * (1 + clear))),
        drift * (3 / (pace + 2 * closing)),
        lasting * (3 / (pace + 2 * np.abs(lasting))),
        sidestep * (3 / (2 + need)),
        swerve * (8 / (1 + 2 * np.abs(swerve))),
    )
    numbers = (
        2 * conflict,
        2 * conflict * side,
        3 * conflict * soon,
        2 * soon,
        2 * ahead / (1 + np.maximum(miss, 0)),
        3 / (1 + clear**2 / 2),
        3 / (1 + 3 * closing),
        others.kinds == _RIDER,
        others.kinds == _THING,
        np.log1p(boxes.real + others.radii),
    )
    columns = [*(part for vector in vectors for part in (vector.real, vector.imag)), *numbers]
    return (np.array(columns, np.float32) * (windows.other_lengths > 0)).transpose(1, 2, 0).copy()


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


def _pair_products(one: Floats, other: Floats) -> Floats:
    """(..., N, N): (one[j] - one[i]) · (other[j] - other[i]) for (..., N, 2) vectors, as one product."""
    own = (one * other).sum(-1, keepdims=True)
    ones = np.ones_like(own)
    left, right = np.concatenate([one, other, own, ones], -1), np.concatenate([-other, -one, ones, own], -1)
    return left @ right.swapaxes(-1, -2)


def _velocities(history: Points, lengths: Ints) -> Points:
    """(...) m/s from (..., 8) positions, of which the last (...) were seen."""
    return _filtered(history, _RECENT[lengths])


def _filtered(history: Points, weights: Points) -> Points:
    result: Points = np.einsum("...t,...t->...", history, weights)
    return result
