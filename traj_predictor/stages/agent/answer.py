"""The output of one of the agent stage's networks for one frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import Floats1, Floats2, Floats4, Ints1, Points1, Points3, kernel
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs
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
        self._before = np.clip(np.searchsorted(knots, wanted, "right") - 1, 0, len(given) - 1)
        self._shares = (wanted - knots[self._before]) / np.diff(knots)[self._before]

    def __call__(self, modes: Modes, positions: Floats, doubt: Floats) -> Modes:
        """The agents are now at (N, 2) positions in m, with (N, 3) covariances in m² to add to all."""
        points, covariances = _interpolated(
            as_points(positions),
            as_points(modes.points),
            doubt,
            modes.covariances,
            self._before,
            self._shares,
        )
        return Modes(modes.probabilities, pairs(points), covariances)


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


@kernel
def _interpolated(
    places: Points1, points: Points3, doubt: Floats2, covariances: Floats4, before: Ints1, shares: Floats1
) -> tuple[Points, Floats]:
    """Each of T steps lies its share of the way on from the (T,) knot before it."""
    shape = (*points.shape[:2], len(shares))
    paths, spreads = np.empty(shape, np.complex128), np.empty((*shape, 3))
    for row in range(len(points)):
        for mode in range(points.shape[1]):
            for step, share in enumerate(shares):
                knot = before[step]
                start = points[row, mode, knot - 1] if knot else places[row]
                paths[row, mode, step] = start + share * (points[row, mode, knot] - start)
                for entry in range(3):
                    first = covariances[row, mode, knot - 1, entry] if knot else 0.0
                    spreads[row, mode, step, entry] = (
                        doubt[row, entry] + first + share * (covariances[row, mode, knot, entry] - first)
                    )
    return paths, spreads
