"""The output of one of the agent stage's networks for one frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.core.health import Health
from traj_predictor.stages.ground.modes import Modes
from traj_predictor.stages.influences import INFLUENCES, strongest

_LEAST_INFLUENCE = 0.02


@dataclass(frozen=True)
class Answer:
    """For R of a frame's tracks."""

    model: str
    rows: Ints  # (R,) indices of those tracks
    modes: Modes  # ranked, at the stage's times
    neighbours: Ints  # (R, K) indices of their neighbours
    influence: Floats  # (R, K) from 0 to 1; 0 for an empty slot


class Retiming:
    """Interpolates modes from a network's steps to the stage's."""

    def __init__(self, given: Floats, wanted: Floats) -> None:
        """Both are future times in seconds."""
        knots = np.append(0, given)
        shares = make_interp_spline(knots, np.eye(len(knots)), k=1)(wanted).T  # the present first
        self._point_shares = np.kron(shares, np.eye(2))
        # The covariance of the present position is added to every future position.
        self._covariance_shares = np.kron(np.vstack([np.ones(len(wanted)), shares[1:]]), np.eye(3))

    def __call__(self, modes: Modes, positions: Floats, doubt: Floats) -> Modes:
        """The agents are now at (N, 2) positions in m, with (N, 3) covariances in m²."""
        return Modes(
            modes.probabilities,
            _interpolated(positions, modes.points, self._point_shares),
            _interpolated(doubt, modes.covariances, self._covariance_shares),
        )


def sound_rows(model: str, modes: Modes, influence: Floats, health: Health) -> Bools:
    """(N,): the agents whose numbers are finite. Reports the others."""
    finite = modes.finite() & np.isfinite(influence).all(1)
    if not finite.all():
        health.report_not_finite(model, int((~finite).sum()))
    return finite


def strongest_influences(ids: list[str], answers: Sequence[Answer]) -> tuple[list[list[str]], Floats]:
    """For each of N tracks, the ids of the three others that mattered most, and their (N, 3) weights."""
    shape = len(ids), max([INFLUENCES] + [answer.influence.shape[1] for answer in answers])
    weights, others = np.zeros(shape), np.zeros(shape, np.intp)
    for answer in answers:
        slots = answer.rows, slice(answer.influence.shape[1])
        weights[answer.rows] = 0  # a later answer takes a track over
        weights[slots], others[slots] = answer.influence, answer.neighbours
    return strongest(weights * (weights >= _LEAST_INFLUENCE), others, ids)


def _interpolated(present: Floats, future: Floats, shares: Floats) -> Floats:
    """(N, M, T, D) values from (N, D) present and (N, M, S, D) future ones, by ((1 + S) D, T D) shares."""
    count, size, steps, width = future.shape
    knots = np.hstack([present.repeat(size, 0), future.reshape(count * size, steps * width)])
    # One large product is far quicker than one per path.
    return (knots @ shares).reshape(count, size, shares.shape[1] // width, width)
