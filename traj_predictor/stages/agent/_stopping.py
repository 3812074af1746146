"""Vehicles stop behind what stands in their way, also past the horizon of their network."""

import math
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core._kernels import Points1, Points2, Points3, helper, kernel
from traj_predictor.core._scalars import direction, norm
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs
from traj_predictor.core.labels import UNKNOWN
from traj_predictor.features.frm._bodies import KINDS, Bodies, half_extent
from traj_predictor.features.frm.windows import HORIZON, MIN_HISTORY_STEPS
from traj_predictor.stages._paths import distances_along, points_along
from traj_predictor.stages.ground.modes import Modes

_STANDING = 0.7  # m/s
_LEAVING = 1.5  # m within the horizon: a vehicle whose likeliest path is longer is no obstacle
_BRAKING, _HARDEST = 3.0, 5.0  # m/s²: a path brakes no earlier than the first needs, and never by the second
_CREEPING = 1.5  # m/s from which a vehicle can stop at once
_MARGIN, _SIDE_MARGIN = 1.0, 0.3  # m that are left free ahead, and in passing
_DRIVES_OFF = 0.1  # probability that may pass, since what stands now may not stay
_HALF = 0.5  # m of shift for an influence of one half


@dataclass(frozen=True)
class Surroundings:
    """U road users in a fixed frame."""

    seen_at: Points  # (U,) complex m, as the tracker says
    positions: Points  # (U,) complex m, filtered
    velocities: Points  # (U,) complex m/s
    lengths: Ints  # (U,) steps of history
    bodies: Bodies  # (U,)


def stopped_in_time(
    modes: Modes, times: Floats, users: Surroundings, own: Ints, slots: Ints, forward: Points
) -> tuple[Modes, Floats]:
    """Ranked modes at (T,) seconds, slowed along their own paths; and the (N, K) influence of each slot.

    They are those of the (N,) `own` users, which face (N,) complex `forward` and have the (N, K) neighbours.
    """
    influence = np.zeros(slots.shape)
    if not (np.abs(users.velocities[slots]) < _STANDING).any():
        return modes, influence
    rows, columns = np.nonzero(_obstacles(modes, times, users, own)[slots] & (slots >= 0))
    offsets = users.positions[slots[rows, columns]] - users.seen_at[own[rows]]
    ahead = (offsets * forward[rows].conj()).real > 0
    rows, columns, offsets = rows[ahead], columns[ahead], offsets[ahead]
    if not len(rows):
        return modes, influence
    near, pair_rows = np.unique(rows, return_inverse=True)
    paths = np.pad(
        as_points(modes.points[near]) - users.seen_at[own[near], None, None], ((0, 0), (0, 0), (1, 0))
    )
    travelled = distances_along(paths)  # (n, M, 1 + T) m
    gaps = np.full((*paths.shape[:2], slots.shape[1]), np.inf)
    bodies = users.bodies.take(np.column_stack([own[rows], slots[rows, columns]]))
    gaps[pair_rows, :, columns] = _gaps(
        paths[pair_rows], forward[rows], offsets, as_points(bodies.sizes), bodies.headings[:, 1]
    )
    squares = np.abs(users.velocities[own[near], None, None]) ** 2
    gaps[squares > 2 * _HARDEST * gaps.clip(0) + _CREEPING**2] = np.inf
    gap = gaps.min(-1).clip(0)
    room = np.maximum(gap - _MARGIN, 0.7 * gap)
    vehicles, chosen = np.nonzero(_to_slow(travelled[..., -1] - room, modes.probabilities[near]))
    if not len(vehicles):
        return modes, influence
    room = room[vehicles, chosen, None]
    braking = np.maximum(squares[vehicles, 0] / (2 * room + 1e-3), _BRAKING)
    braked = slowed(paths[vehicles, chosen], travelled[vehicles, chosen], np.append(0, times), room, braking)
    points = modes.points.copy()
    points[near[vehicles], chosen] = pairs(braked[:, 1:] + users.seen_at[own[near[vehicles]], None])
    shifts = np.abs(braked - paths[vehicles, chosen])[:, -1] * modes.probabilities[near[vehicles], chosen]
    np.add.at(influence, (near[vehicles], gaps[vehicles, chosen].argmin(-1)), shifts)
    return replace(modes, points=points), influence / (influence + _HALF)


def _obstacles(modes: Modes, times: Floats, users: Surroundings, own: Ints) -> Bools:
    """(U,). An object of unknown class may be a tracker's ghost, so it is left to the network."""
    standing = (np.abs(users.velocities) < _STANDING) & (users.lengths >= MIN_HISTORY_STEPS)
    ends = modes.points[:, 0, np.abs(times - HORIZON).argmin()] @ (1, 1j)
    standing[own] &= np.abs(ends - users.seen_at[own]) < _LEAVING
    return standing & (users.bodies.kinds != KINDS.index(UNKNOWN))


@kernel
def _gaps(paths: Points3, forward: Points1, obstacles: Points1, sizes: Points2, headings: Points1) -> Floats:
    """(P, M) m that each of (P, M, 1 + T) paths can go before it touches one of (P,) obstacles, or infinity.

    Places count from the vehicle. The (P, 2) sizes are its own and the obstacle's, as length + i width.
    """
    gaps = np.full(paths.shape[:2], math.inf)
    for pair, obstacle in enumerate(obstacles):
        own, other = sizes[pair, 0], sizes[pair, 1]
        for mode, path in enumerate(paths[pair]):
            travelled = 0.0
            for step, point in enumerate(path):
                move = path[min(step + 1, len(path) - 1)] - point
                # A path that has stopped has no direction of its own, and faces the way that it came.
                turn = direction(move + 0.05 * (point + 4 * forward[pair])).conjugate()
                place, heading, sweep = (obstacle - point) * turn, headings[pair] * turn, norm(move) + _MARGIN
                along, reach = travelled + place.real, half_extent(other, heading, 0j).real + own.real / 2
                # A track that lies mostly within the vehicle's own body is a part of it, or a double.
                if along > reach / 2 and _meet(
                    own + complex(sweep, 2 * _SIDE_MARGIN), other, place - sweep / 2, heading
                ):
                    gaps[pair, mode] = min(gaps[pair, mode], along - reach)
                travelled += norm(move)
    return gaps


@helper
def _meet(swept: complex, other: complex, offset: complex, heading: complex) -> bool:
    """A box along x meets another unless an axis of either separates them."""
    back = heading.conjugate() if heading else 1 + 0j
    first, second = half_extent(other, heading, 0j) + swept * 0.5, half_extent(swept, back, 0j) + other * 0.5
    within = abs(offset.real) < first.real and abs(offset.imag) < first.imag
    return within and abs((offset * back).real) < second.real and abs((offset * back).imag) < second.imag


def _to_slow(excess: Floats, probabilities: Floats) -> Bools:
    """(n, M): the modes that go too far by some metres, but for the farthest few."""
    order = np.arange(len(excess))[:, None], np.argsort(-excess.round(4), 1, kind="stable")
    beyond = np.empty_like(probabilities)
    beyond[order] = probabilities[order].cumsum(1)
    return (excess > 0) & (beyond > _DRIVES_OFF)


def slowed(paths: Points, travelled: Floats, times: Floats, room: Floats, braking: Floats) -> Points:
    """(Q, T) paths that keep their pace until they must brake at (Q, 1) m/s² to stop within (Q, 1) metres."""
    # The time that such braking takes from a place can shrink no faster than time passes.
    left = np.sqrt(2 * (room - travelled).clip(0) / braking)
    left = np.maximum.accumulate(left + times, 1) - times
    return points_along(paths, np.minimum(room - braking * left**2 / 2, travelled).clip(0))
