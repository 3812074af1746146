"""The physics of traffic as inputs: classes, sizes, gaps, the braking that they need, and simple paths."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from traj_predictor.core.arrays import Bools, Floats, Points, Tensors, pairs
from traj_predictor.features.frm._bodies import KINDS, Bodies, half_extents
from traj_predictor.features.frm._forecasts import KNOTS, Forecast, forecast, noise_of
from traj_predictor.features.frm._ways import WAY_POINTS, completed_ways, way_places
from traj_predictor.features.frm.windows import VehicleWindows

PRIORS = 7
_BODY, _RELATION = len(KINDS) + 2, 15
OWN_FEATURES, OTHER_FEATURES = _BODY + _RELATION + WAY_POINTS + 7, _BODY + _RELATION + 2

# A tracker's filter hides some of its noise, so two more levels are tried: a factor on it, plus metres.
_NOISE_FACTORS, _NOISE_FLOORS = np.array([0.8, 2.0]), np.array([0.002, 0.2])
_SOFT_EDGE = 0.2  # m over which a neighbour comes into the way
_STANDSTILL_GAP, _TIME_GAP = 2.0, 1.2  # m and s
_ACCELERATION, _BRAKING, _HARD_BRAKING = 1.5, 2.0, 6.0  # m/s²
_MOST_DEPARTURE = 25.0  # m of a simple path from constant velocity
_TIMES = KNOTS.astype(np.float32)


@dataclass(frozen=True)
class _Others:
    """K neighbours as each of N vehicles meets them on its way. All are (N, K) unless said otherwise."""

    along: Floats  # m between the middles
    across: Floats  # m to the left
    gaps: Floats  # m from the vehicle's front to their rear
    clearances: Floats  # m between their sides; negative for one in the way
    velocities: Points  # complex m/s along and across the way
    accelerations: Floats  # m/s² along it
    advances: Floats  # (N, K, 7) m along it, at `KNOTS`
    blocking: Floats  # from 0 to 1: ahead and in the way


def traffic_inputs(
    windows: VehicleWindows, origins: Points, forward: Points, speeds: Floats, stretch: Floats
) -> Tensors:
    """`own`, `others` and `priors` for N vehicles, from their (N,) frames and speeds along x in m/s.

    The priors are simple paths at `KNOTS`, in the vehicle's frame, as departures from constant velocity.
    """
    turn, lengths = forward.conj()[:, None], windows.lengths
    bodies = windows.bodies or Bodies.cars(lengths.shape)
    tracks = ((windows.tracks - origins[:, None, None]) * turn[..., None]).astype(np.complex64)
    noises = noise_of(tracks, lengths)
    motion = forecast(tracks, lengths, 1.5 * noises + 0.02)
    mapped = None if windows.lanes.ways is None else windows.lanes.ways * turn
    ways = completed_ways(mapped, tracks[:, 0], lengths[:, 0], np.ones(len(turn), complex))
    others = _met(ways, motion, bodies, bodies.headings[:, 1:] * turn, lengths[:, 1:] > 0)
    speed = np.maximum(motion.velocities[:, :1].real, 0)
    needed = _needed_braking(others, speed)
    relations, leading = _relations(others, speed, needed), _leading(others)

    tried = forecast(tracks[:, :1], lengths[:, :1], _NOISE_FACTORS * noises[:, :1] + _NOISE_FLOORS).points
    alone = np.concatenate([motion.points[:, :1], tried], 1)
    alone.real = np.maximum.accumulate(alone.real, -1)  # braking ends at rest
    steady = speeds[:, None, None] * _TIMES
    behind = np.einsum("nk,pnkt->npt", leading, _following(others, speed, needed))
    priors = np.concatenate([alone - steady, _along(ways, speed * _TIMES)[:, None] - steady, behind], 1)
    priors = np.stack([priors.real / stretch[:, None, None], priors.imag], 1)

    described = _described(bodies)
    on_lane = np.zeros(len(turn)) if mapped is None else np.isfinite(mapped[:, 0])
    own = [
        described[:, 0],
        (leading[:, None] @ relations)[:, 0],
        np.angle(np.diff(ways)),
        np.column_stack([on_lane, leading.sum(1), np.log(stretch), np.log1p(speed), np.tanh(speed / 3)]),
        np.log(noises[:, :1] / 0.05 + 0.02) / 2,
        np.tanh(pairs(motion.accelerations[:, 0]) / 2),
    ]
    each = np.concatenate([described[:, 1:], relations, np.stack([leading, others.blocking], -1)], -1)
    return {
        "own": np.concatenate(own, 1),
        "others": each * (lengths[:, 1:, None] > 0),
        "priors": priors.clip(-_MOST_DEPARTURE, _MOST_DEPARTURE),
    }


def _described(bodies: Bodies) -> Floats:
    """(N, 1 + K, 9): the class, and the size against a car's."""
    sizes = np.log(bodies.sizes.clip(0.3, 30) / (4.4, 1.8), dtype=np.float32)
    return np.concatenate([np.eye(len(KINDS), dtype=np.float32)[bodies.kinds], sizes], -1)


def _met(ways: Points, motion: Forecast, bodies: Bodies, headings: Points, seen: Bools) -> _Others:
    places = way_places(ways, motion.points[:, 1:, 0] - motion.points[:, :1, 0])
    turn = places.directions.conj()
    velocities = motion.velocities[:, 1:] * turn
    reach = half_extents(bodies.sizes[:, 1:], headings * turn, velocities) + bodies.sizes[:, :1] / 2
    reach = reach.astype(np.float32)
    clearances = np.abs(places.across) - reach[..., 1]
    # Who is about to leave the way blocks it less, and who is about to enter it a little.
    soon = np.abs(places.across + velocities.imag) - reach[..., 1]
    inside = 0.7 * expit(-clearances / _SOFT_EDGE) + 0.3 * expit(-soon / _SOFT_EDGE)
    moves = motion.points[:, 1:] - motion.points[:, 1:, :1]
    return _Others(
        along=places.along,
        across=places.across,
        gaps=places.along - reach[..., 0],
        clearances=clearances,
        velocities=velocities,
        accelerations=(motion.accelerations[:, 1:] * turn).real,
        advances=np.maximum.accumulate((moves * turn[..., None]).real, -1),
        # The oncoming lane often lies in a way that is only guessed, and nobody follows its traffic.
        blocking=seen
        * inside
        * (2 * places.along / reach[..., 0] - 0.5).clip(0, 1)
        * expit(3 * velocities.real + 6),
    )


def _leading(others: _Others) -> Floats:
    """(N, K): each neighbour's chance to be the first in the way."""
    nearer = others.gaps[:, None] < others.gaps[:, :, None]
    return others.blocking * (1 - others.blocking[:, None] * nearer).prod(-1)


def _needed_braking(others: _Others, speed: Floats) -> Floats:
    """(N, K) m/s²: the least steady braking from an (N, 1) speed that keeps behind each neighbour."""
    room = np.maximum(others.gaps - _STANDSTILL_GAP, 0.3)
    closing = np.maximum(speed - np.maximum(others.velocities.real, 0), 0)
    late = 2 * (speed[..., None] * _TIMES[2:] - room[..., None] - others.advances[..., 2:]) / _TIMES[2:] ** 2
    return np.minimum(np.maximum(closing**2 / (2 * room), late.max(-1)), _HARD_BRAKING)


def _relations(others: _Others, speed: Floats, needed: Floats) -> Floats:
    """(N, K, 15), each of about unit size."""
    gaps, (onward, sideways) = np.maximum(others.gaps, 0.3), (others.velocities.real, others.velocities.imag)
    # When a crossing neighbour enters the way, and when the vehicle gets there.
    entry = others.clearances.clip(0) / np.maximum(-sideways * np.sign(others.across), 0.05)
    arrival = gaps / np.maximum(speed - onward, 0.5)
    squashed = [
        others.along / 40,
        others.across / 4,
        others.clearances,
        6 / gaps,
        (speed + 1) / gaps,
        (gaps - _STANDSTILL_GAP - _TIME_GAP * speed) / (6 + speed),
        (speed - onward) / 4,
        3 * (speed - onward) / gaps,
        onward,
        sideways / 1.5,
        others.accelerations / 1.5,
        (entry - arrival) / 2,
    ]
    rest = [np.log(gaps / 15) / 2, np.exp(-entry / 3) * (others.along > 0), needed * others.blocking / 2]
    return np.concatenate([np.tanh(np.stack(squashed, -1)), np.stack(rest, -1)], -1)


def _following(others: _Others, speed: Floats, needed: Floats) -> Floats:
    """(3, N, K, 7) m ahead of constant velocity: braking as needed, copying the leader, and following it."""
    steady = speed[..., None] * _TIMES
    moving = np.minimum(_TIMES, (speed / np.maximum(needed, 1e-3))[..., None])
    braked = (speed[..., None] - needed[..., None] * moving / 2) * moving
    copied = (others.advances - steady) * np.exp(-others.gaps.clip(0) / (8 + 2 * speed))[..., None]
    # Treiber's intelligent driver model, in the form that keeps a free vehicle's speed.
    step, theirs = _TIMES[1], np.diff(others.advances) / _TIMES[1]
    own, followed = np.broadcast_to(speed, needed.shape), np.zeros_like(others.advances)
    free = _ACCELERATION / (1 + (speed / 6) ** 2)
    for knot in range(len(_TIMES) - 1):
        gaps = np.maximum(others.gaps + others.advances[..., knot] - followed[..., knot], 0.3)
        headway = _TIME_GAP + (own - theirs[..., knot]) / (2 * (_ACCELERATION * _BRAKING) ** 0.5)
        crowding = (_STANDSTILL_GAP + own * np.maximum(headway, 0)) / gaps
        change = np.minimum(np.maximum(_ACCELERATION * (1 - crowding**2), -needed - 1), free)
        before, own = own, np.maximum(own + step * change, 0)
        followed[..., knot + 1] = followed[..., knot] + step * (before + own) / 2
    return np.stack([braked - steady, copied, followed - steady])


def _along(ways: Points, distances: Floats) -> Points:
    """(N, T) points at (N, T) metres along (N, P) ways."""
    steps = np.diff(ways)
    places = distances / np.maximum(np.abs(steps).mean(1, keepdims=True), 1e-3)
    whole = np.minimum(places.astype(int), steps.shape[1] - 1)
    rows = np.arange(len(ways))[:, None]
    return ways[rows, whole] + steps[rows, whole] * (places - whole)
