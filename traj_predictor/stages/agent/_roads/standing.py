"""Who stands has no path that leaves, unless there is a sign that they will."""

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Points
from traj_predictor.stages.ground.modes import Modes

_STANDING = 0.5  # m/s
_RESTING = 0.75  # m that the likeliest path may go
_AHEAD, _ASIDE = 15.0, 2.0  # m within which a vehicle that leaves is the one ahead in a queue


def at_rest(places: Points, velocities: Points, headings: Floats, ends: Points, vehicles: Bools) -> Bools:
    """(N,): the `vehicles` that stand, whose likeliest paths have their `ends` there, and whom none leads."""
    rows = np.flatnonzero(vehicles & (np.abs(velocities) < _STANDING) & (np.abs(ends - places) < _RESTING))
    resting = np.zeros(len(places), bool)
    if not len(rows):
        return resting
    moving = vehicles & (np.abs(velocities) > 2 * _STANDING)
    back = np.exp(-1j * headings[rows])[:, None]  # an unknown heading has nobody ahead
    offsets, leaving = (places[moving] - places[rows, None]) * back, (velocities[moving] * back).real
    led = (
        (offsets.real > 0) & (offsets.real < _AHEAD) & (np.abs(offsets.imag) < _ASIDE) & (leaving > _STANDING)
    )
    resting[rows[~led.any(1)]] = True
    return resting


def kept_at_rest(modes: Modes, resting: Bools) -> Modes:
    """A resting agent's other modes become one that stays too, with a spread that holds them all."""
    rows = np.flatnonzero(resting & (modes.probabilities[:, 1:] > 0).any(1))
    if not len(rows):
        return modes
    probabilities, points, covariances = modes.probabilities, modes.points.copy(), modes.covariances.copy()
    others, apart = probabilities[rows, 1:], points[rows, 1:] - points[rows, :1]
    spreads = covariances[rows, 1:] + apart[..., [0, 0, 1]] * apart[..., [0, 1, 1]]
    total = others.sum(1)
    covariances[rows, 1:] = (np.einsum("nm,nmtc->ntc", others, spreads) / total[:, None, None])[:, None]
    points[rows, 1:] = points[rows, :1]
    return Modes(odds_at_rest(probabilities, resting), points, covariances)


def odds_at_rest(probabilities: Floats, resting: Bools) -> Floats:
    """The (N, M) probabilities that `kept_at_rest` gives."""
    if not resting.any() or probabilities.shape[1] < 2:
        return probabilities
    odds, others = probabilities * ~resting[:, None], np.minimum(probabilities[resting, 1:].sum(1), 0.45)
    odds[resting, 0], odds[resting, 1] = 1 - others, others
    return odds
