"""The output of one of the agent stage's networks for one frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import (
    Changed,
    Floats1,
    Floats2,
    Floats4,
    Ints1,
    Points3,
    kernel,
    unchecked_helper,
)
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

    def __call__(self, modes: Modes, positions: Floats, doubt: Floats, room: int = 0) -> Modes:
        """The agents are now at (N, 2 or 3) positions in m, with (N, 3) covariances in m² to add to all.

        `room` further steps are left for the caller to fill.
        """
        shape = (*modes.probabilities.shape, len(self._shares) + room)
        points, covariances = np.empty(shape, complex), np.empty((*shape, 3))
        self.fill(points, covariances, modes, positions, np.arange(len(points)), doubt)
        return Modes(modes.probabilities, pairs(points), covariances)

    def fill(
        self, points: Points, covariances: Floats, modes: Modes, positions: Floats, rows: Ints, doubt: Floats
    ) -> None:
        """Likewise, into the first rows and steps of these arrays, for the agents in (R,) rows."""
        given = positions, as_points(modes.points), doubt, modes.covariances
        _interpolate(points, covariances, *given, rows, self._before, self._shares)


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
def _interpolate(
    paths: Changed[Points3],
    spreads: Changed[Floats4],
    positions: Floats2,
    points: Points3,
    doubt: Floats2,
    covariances: Floats4,
    rows: Ints1,
    before: Ints1,
    shares: Floats1,
) -> None:
    """Each of T steps lies its share of the way on from the (T,) knot before it."""
    for target, row in enumerate(rows):
        present = complex(positions[row, 0], positions[row, 1])
        for mode in range(points.shape[1]):
            own = points[row, mode]
            for step, knot in enumerate(before):
                start = own[knot - 1] if knot else present
                paths[target, mode, step] = start + shares[step] * (own[knot] - start)
            _interpolate_spread(spreads[target, mode], covariances[row, mode], doubt[row], before, shares)


@unchecked_helper
def _interpolate_spread(spread: Floats, given: Floats, doubt: Floats, before: Ints, shares: Floats) -> None:
    assert before[-1] < len(given) and len(before) <= len(spread)
    for step in range(len(before)):
        knot, share = before[step], shares[step]
        early, earlier = (1 - share) * (knot > 0), max(knot - 1, 0)
        for part in range(3):
            spread[step, part] = early * given[earlier, part] + share * given[knot, part] + doubt[part]
