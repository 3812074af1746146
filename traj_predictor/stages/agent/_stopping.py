"""Vehicles stop behind what stands in their way, also past the horizon of their network."""

from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs
from traj_predictor.core.labels import UNKNOWN
from traj_predictor.features.frm._bodies import KINDS, Bodies, half_extents
from traj_predictor.features.frm.windows import HORIZON, MIN_HISTORY_STEPS
from traj_predictor.stages._paths import directions, distances_along, points_along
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
        paths[pair_rows], travelled[pair_rows], forward[rows], offsets, bodies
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


def _gaps(paths: Points, travelled: Floats, forward: Points, obstacles: Points, bodies: Bodies) -> Floats:
    """(P, M) m that each of (P, M, 1 + T) paths can go before it touches one of (P,) obstacles, or infinity.

    Places count from the vehicle, and the (P, 2) bodies are its own and the obstacle's.
    """
    steps = np.diff(paths, append=paths[..., -1:])
    # A path that has stopped has no direction of its own, and faces the way that it came.
    turn = directions(steps + 0.05 * (paths + 4 * forward[:, None, None])).conj()
    places, headings = (obstacles[:, None, None] - paths) * turn, bodies.headings[:, 1, None, None] * turn
    own, other = bodies.sizes.swapaxes(0, 1)[:, :, None, None]
    extents = half_extents(other, headings, 0 * turn)
    # Each step sweeps a box, which meets the obstacle unless an axis of either separates them.
    sweeps = np.abs(steps) + _MARGIN
    swept, offsets = own + pairs(sweeps + 2j * _SIDE_MARGIN), places - sweeps / 2
    back = np.where(headings == 0, 1, headings).conj()
    blocked = (np.abs(pairs(offsets)) < extents + swept / 2).all(-1)
    blocked &= (np.abs(pairs(offsets * back)) < half_extents(swept, back, 0 * turn) + other / 2).all(-1)
    # A track that lies mostly within the vehicle's own body is a part of it, or a double.
    along, reach = travelled + places.real, extents[..., 0] + own[..., 0] / 2
    return np.where(blocked & (along > reach / 2), along - reach, np.inf).min(-1)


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
