"""The physics of traffic as inputs: classes, sizes, gaps, the braking that they need, and simple paths."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Floats1,
    Ints2,
    Points2,
    Points3,
    Singles4,
    allocating_helper,
    helper,
    kernel,
)
from traj_predictor.core._scalars import add_to, angle, clipped, dot, index_within, put, sigmoid
from traj_predictor.core.arrays import Floats, Points, Tensors, as_points
from traj_predictor.features.frm._bodies import KINDS, Bodies, half_extent
from traj_predictor.features.frm._forecasts import KNOTS, forecast, forecast_weights, noise_of
from traj_predictor.features.frm._ways import WAY_POINTS, completed_ways, length_of, place_on
from traj_predictor.features.frm.windows import VehicleWindows

PRIORS = 7
_BODY, _RELATION = len(KINDS) + 2, 15
OWN_FEATURES, OTHER_FEATURES = _BODY + _RELATION + WAY_POINTS + 7, _BODY + _RELATION + 2

# A tracker's filter hides some of its noise, so two more levels are tried: a factor on it, plus metres.
_OTHER_NOISES = ((0.8, 0.002), (2.0, 0.2))
_SOFT_EDGE = 0.2  # m over which a neighbour comes into the way
_STANDSTILL_GAP, _TIME_GAP = 2.0, 1.2  # m and s
_ACCELERATION, _BRAKING, _HARD_BRAKING = 1.5, 2.0, 6.0  # m/s²
_MOST_DEPARTURE = 25.0  # m of a simple path from constant velocity
# The priors: forecasts at three levels of noise, the way, and three ways to heed the one ahead.
_ON_WAY, _BRAKED, _COPIED, _FOLLOWED = range(3, PRIORS)


class _Scenes(NamedTuple):
    """N vehicles, each followed by its K neighbours. Lengths are complex metres in the vehicle's frame."""

    tracks: Points3  # (N, 1 + K, 20)
    lengths: Ints2  # (N, 1 + K)
    kinds: Ints2  # (N, 1 + K)
    sizes: Points2  # (N, 1 + K) length + i width
    headings: Points2  # (N, 1 + K)
    ways: Points2  # (N, P)
    on_lane: Bools1  # (N,)
    speeds: Floats1  # (N,) m/s along x
    stretch: Floats1  # (N,)


class _Other(NamedTuple):
    """A neighbour as a vehicle meets it on its way. What is complex is along the way + i to its left."""

    place: complex  # m between the middles
    gap: float  # m from the vehicle's front to its rear
    clearance: float  # m between their sides; negative if it is in the way
    velocity: complex  # m/s
    acceleration: float  # m/s² along the way
    blocking: float  # from 0 to 1: ahead and in the way


def traffic_inputs(
    windows: VehicleWindows, origins: Points, forward: Points, speeds: Floats, stretch: Floats
) -> Tensors:
    """`own`, `others` and `priors` for N vehicles, from their (N,) frames and speeds along x in m/s.

    The priors are simple paths at `KNOTS`, in the vehicle's frame, as departures from constant velocity.
    """
    turn, lengths, mapped = forward.conj()[:, None], windows.lengths, windows.lanes.ways
    bodies = windows.bodies or Bodies.cars(lengths.shape)
    tracks = (windows.tracks - origins[:, None, None]) * turn[..., None]
    ways = completed_ways(None if mapped is None else mapped * turn, tracks[:, 0], lengths[:, 0], 0 * forward)
    on_lane = np.zeros(len(turn), bool) if mapped is None else np.isfinite(mapped[:, 0])
    scenes = _Scenes(
        tracks,
        lengths,
        bodies.kinds,
        as_points(bodies.sizes),
        bodies.headings * turn,
        ways,
        on_lane,
        speeds,
        stretch,
    )
    return dict(zip(("own", "others", "priors"), _inputs(forecast_weights(), scenes), strict=True))


@kernel
def _inputs(weights: Singles4, scenes: _Scenes) -> tuple[Floats, Floats, Floats]:
    count, slots = scenes.lengths.shape
    own = np.zeros((count, OWN_FEATURES), np.float32)
    others = np.zeros((count, slots - 1, OTHER_FEATURES), np.float32)
    priors = np.empty((count, 2, PRIORS, len(KNOTS)), np.float32)
    for row in range(count):
        track, length, way = scenes.tracks[row, 0], scenes.lengths[row, 0], scenes.ways[row]
        paths, noise = np.zeros((PRIORS, len(KNOTS)), np.complex128), noise_of(track, length)
        velocity, acceleration = forecast(weights, track, length, 1.5 * noise + 0.02, paths[0])
        for prior, (factor, floor) in enumerate(_OTHER_NOISES, 1):
            forecast(weights, track, length, factor * noise + floor, paths[prior])
        speed, first = max(velocity.real, 0.0), _BODY + _RELATION
        led = _meet_all(weights, scenes, row, speed, paths, own[row, _BODY:first], others[row])
        _describe(scenes, row, 0, own[row])
        for segment in range(WAY_POINTS - 1):
            own[row, first + segment] = angle(way[segment + 1] - way[segment])
        rest = (
            1.0 * scenes.on_lane[row],
            led,
            math.log(scenes.stretch[row]),
            math.log1p(speed),
            math.tanh(speed / 3),
        )
        quality = (
            math.log(noise / 0.05 + 0.02) / 2,
            math.tanh(acceleration.real / 2),
            math.tanh(acceleration.imag / 2),
        )
        put(own[row], first + WAY_POINTS - 1, rest + quality)
        _depart(paths, way, speed, scenes.speeds[row], scenes.stretch[row], priors[row])
    return own, others, priors


@helper
def _depart(paths: Points, way: Points, speed: float, steady: float, stretch: float, priors: Floats) -> None:
    """Fill in one vehicle's (2, `PRIORS`, 7) priors, as departures from a `steady` speed."""
    step = max(length_of(way) / (len(way) - 1), 1e-3)
    for knot, time in enumerate(KNOTS):
        segment = index_within(speed * time / step, len(way) - 2)
        paths[_ON_WAY, knot] = way[segment] + (way[segment + 1] - way[segment]) * (
            speed * time / step - segment
        )
    for prior, path in enumerate(paths):
        farthest = path[0].real
        for knot, time in enumerate(KNOTS):
            farthest = (
                max(farthest, path[knot].real) if prior < _ON_WAY else path[knot].real
            )  # braking ends at rest
            ahead = (farthest - steady * time * (prior <= _ON_WAY)) / stretch
            priors[0, prior, knot] = clipped(ahead, -_MOST_DEPARTURE, _MOST_DEPARTURE)
            priors[1, prior, knot] = clipped(path[knot].imag, -_MOST_DEPARTURE, _MOST_DEPARTURE)


@helper
def _describe(scenes: _Scenes, row: int, slot: int, features: Floats) -> None:
    """The class, and the size against a car's."""
    size = scenes.sizes[row, slot]
    features[scenes.kinds[row, slot]] = 1
    features[_BODY - 2] = math.log(clipped(size.real, 0.3, 30.0) / 4.4)
    features[_BODY - 1] = math.log(clipped(size.imag, 0.3, 30.0) / 1.8)


@allocating_helper
def _meet_all(
    weights: Floats, scenes: _Scenes, row: int, speed: float, paths: Points, relation: Floats, others: Floats
) -> float:
    """Fill in the `others`. Add each to `relation` and `paths` by its chance to be the first in the way.

    Gives the sum of those chances.
    """
    count, led = len(others), 0.0
    gaps, blocking, needed = np.zeros(count), np.zeros(count), np.zeros(count)
    advances, points = np.empty((count, len(KNOTS))), np.empty(len(KNOTS), np.complex128)
    for slot, features in enumerate(others):
        if scenes.lengths[row, slot + 1] > 0:
            other = _met(weights, scenes, row, slot + 1, paths[0, 0], points, advances[slot])
            gaps[slot], blocking[slot] = other.gap, other.blocking
            needed[slot] = _needed_braking(other, advances[slot], speed)
            _describe(scenes, row, slot + 1, features)
            _relate(other, speed, needed[slot], features[_BODY:])
    for slot, features in enumerate(others):
        leading = blocking[slot]
        for nearer in range(count):
            leading *= 1 - blocking[nearer] * (gaps[nearer] < gaps[slot])
        features[-2], features[-1], led = leading, blocking[slot], led + leading
        if leading:
            add_to(relation, features[_BODY:-2], leading)
            _heed(paths, leading, gaps[slot], advances[slot], speed, needed[slot])
    return led


@helper
def _met(
    weights: Floats, scenes: _Scenes, row: int, slot: int, origin: complex, points: Points, advances: Floats
) -> _Other:
    """Also fills in the neighbour's (7,) points, and its `advances` along the way in m, at `KNOTS`."""
    track, length = scenes.tracks[row, slot], scenes.lengths[row, slot]
    velocity, acceleration = forecast(weights, track, length, 1.5 * noise_of(track, length) + 0.02, points)
    place, ahead = place_on(scenes.ways[row], points[0] - origin)
    velocity, heading = velocity * ahead.conjugate(), scenes.headings[row, slot] * ahead.conjugate()
    reach = half_extent(scenes.sizes[row, slot], heading, velocity) + scenes.sizes[row, 0] * 0.5
    # Who is about to leave the way blocks it less, and who is about to enter it a little.
    clearance, soon = abs(place.imag) - reach.imag, abs(place.imag + velocity.imag) - reach.imag
    inside = 0.7 * sigmoid(-clearance / _SOFT_EDGE) + 0.3 * sigmoid(-soon / _SOFT_EDGE)
    # The oncoming lane often lies in a way that is only guessed, and nobody follows its traffic.
    blocking = inside * clipped(2 * place.real / reach.real - 0.5, 0.0, 1.0) * sigmoid(3 * velocity.real + 6)
    advances[0] = 0
    for knot in range(1, len(KNOTS)):
        advances[knot] = max(advances[knot - 1], dot(points[knot] - points[0], ahead))
    return _Other(place, place.real - reach.real, clearance, velocity, dot(acceleration, ahead), blocking)


@helper
def _needed_braking(other: _Other, advances: Floats, speed: float) -> float:
    """The least steady braking in m/s² that keeps behind a neighbour."""
    room = max(other.gap - _STANDSTILL_GAP, 0.3)
    needed = max(speed - max(other.velocity.real, 0.0), 0.0) ** 2 / (2 * room)
    for knot in range(2, len(KNOTS)):
        needed = max(needed, 2 * (speed * KNOTS[knot] - room - advances[knot]) / KNOTS[knot] ** 2)
    return min(needed, _HARD_BRAKING)


@helper
def _relate(other: _Other, speed: float, needed: float, features: Floats) -> None:
    """Fill in 15 features, each of about unit size."""
    gap, onward, sideways = max(other.gap, 0.3), other.velocity.real, other.velocity.imag
    # When a crossing neighbour enters the way, and when the vehicle gets there.
    entry = max(other.clearance, 0.0) / max(sideways if other.place.imag < 0 else -sideways, 0.05)
    arrival = gap / max(speed - onward, 0.5)
    squashed = (
        other.place.real / 40,
        other.place.imag / 4,
        other.clearance,
        6 / gap,
        (speed + 1) / gap,
        (gap - _STANDSTILL_GAP - _TIME_GAP * speed) / (6 + speed),
        (speed - onward) / 4,
        3 * (speed - onward) / gap,
        onward,
        sideways / 1.5,
        other.acceleration / 1.5,
        (entry - arrival) / 2,
    )
    for index, value in enumerate(squashed):
        features[index] = math.tanh(value)
    rest = math.log(gap / 15) / 2, math.exp(-entry / 3) * (other.place.real > 0), needed * other.blocking / 2
    put(features, len(squashed), rest)


@helper
def _heed(paths: Points, weight: float, gap: float, advances: Floats, speed: float, needed: float) -> None:
    """Add the metres ahead of constant velocity of braking as needed, copying a leader, and following it."""
    step, own, followed = KNOTS[1], speed, 0.0
    free, copying = _ACCELERATION / (1 + (speed / 6) ** 2), math.exp(-max(gap, 0.0) / (8 + 2 * speed))
    for knot in range(1, len(KNOTS)):
        steady, moving = speed * KNOTS[knot], min(KNOTS[knot], speed / max(needed, 1e-3))
        paths[_BRAKED, knot] += weight * ((speed - needed * moving / 2) * moving - steady)
        paths[_COPIED, knot] += weight * (advances[knot] - steady) * copying
        # Treiber's intelligent driver model, in the form that keeps a free vehicle's speed.
        closing = own - (advances[knot] - advances[knot - 1]) / step
        headway = _TIME_GAP + closing / (2 * math.sqrt(_ACCELERATION * _BRAKING))
        crowding = (_STANDSTILL_GAP + own * max(headway, 0.0)) / max(gap + advances[knot - 1] - followed, 0.3)
        change = min(max(_ACCELERATION * (1 - crowding**2), -needed - 1), free)
        before, own = own, max(own + step * change, 0.0)
        followed += step * (before + own) / 2
        paths[_FOLLOWED, knot] += weight * (followed - steady)
