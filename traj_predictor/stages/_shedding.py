"""Who gets a model when there is no time for all."""

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Points
from traj_predictor.core.health import Health

_FORESIGHT = 5.0  # s
_DISTANCE_SHARE = 0.3  # of an agent's present distance, which counts beside that of its closest approach
_KEPT = 0.9  # on the remoteness of who had a model, so that nobody changes models with every frame
_LOOMING = 3  # the power of a box's recent growth that looks as many such spans ahead


class Shedding:
    """Chooses within a stage's budget, and reports those that are left to the Kalman filter."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._chosen: set[str] = set()

    def chosen(self, budget: int, keys: list[str], wanted: Bools, remoteness: Floats) -> Bools:
        """(N,): the least remote of the `wanted` tracks."""
        rows = np.flatnonzero(wanted)
        costs = remoteness[rows] * [_KEPT if keys[row] in self._chosen else 1 for row in rows]
        chosen = np.zeros(len(keys), bool)
        chosen[rows[np.argsort(costs, kind="stable")[:budget]]] = True
        self._chosen = {keys[row] for row in np.flatnonzero(chosen)}
        if len(rows) > budget:
            advice = (
                f"there is time for only {budget} of {len(rows)} agents, so the nearest and most "
                "threatening get the models, and the others the Kalman filter: send fewer tracks"
            )
            self._health.report("overload", advice, len(rows) - budget)
        return chosen


def ground_remoteness(offsets: Points, drifts: Points) -> Floats:
    """(N,) in about metres, from the agents' (N,) places in m and velocities in m/s against the vehicle's."""
    soonest = np.clip(-(offsets * drifts.conj()).real / (np.abs(drifts) ** 2 + 1e-6), 0, _FORESIGHT)
    return np.abs(offsets + soonest * drifts) + _DISTANCE_SHARE * np.abs(offsets)


def box_remoteness(before: Floats, now: Floats) -> Floats:
    """(N,) per pixel, from (N, 4) corners at two times. A tall box is near, and a growing one nears."""
    earlier, heights = before[:, 3] - before[:, 1], now[:, 3] - now[:, 1]
    return np.clip(earlier / heights, 0.5, 1) ** _LOOMING / heights
