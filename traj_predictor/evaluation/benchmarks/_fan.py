"""The baseline for several modes: a fixed fan of paths around constant velocity, tuned on validation data.

The first mode is constant velocity at its best window, and counts as the likeliest. Each other mode turns and
scales that velocity, and adds a constant acceleration along and across it. It sees only the agent's own past.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.core.errors import InputError
from traj_predictor.evaluation.metrics import constant_velocity, means, path_errors

_MOST_WINDOWS = 2000  # on which a fan is tuned
_ROUNDS = 30
_LEAST_DISTANCE = 0.01  # m: bounds the weight of a point that a mode already hits
_log = logging.getLogger(__name__)
_T = TypeVar("_T")


@dataclass(frozen=True)
class Motions:
    """N agents' pasts and true futures, in metres in a fixed frame."""

    past: Floats  # (N, P, 2), oldest first
    step: float  # s between past samples
    truth: Floats  # (N, T, 2)
    times: Floats  # (T,) s
    lengths: Ints | None = None  # (N,) past samples that were seen, if not all

    def straight(self, window: int) -> Points:
        """(N, T) complex m: constant velocity over this many steps."""
        return constant_velocity(self.past, self.step, window, self.times, self.lengths) @ (1, 1j)

    def terms(self, window: int) -> Points:
        """(N, T, 2) complex: how a change of velocity, as a factor, and an acceleration move that path."""
        travel = self.straight(window) - self.past[:, -1:] @ (1, 1j)
        return np.stack([travel, np.exp(1j * np.angle(travel)) * self.times**2 / 2], -1)


@dataclass(frozen=True)
class Fan:
    """M modes that are the same for every agent, in the frame of its travel."""

    window: int  # steps over which the velocity is measured
    changes: Points  # (2, M) complex: of the velocity as a share of it, and the acceleration in m/s²
    tuned_on: str

    @classmethod
    def tuned(cls, modes: int, validation: Motions | None, scored: Motions) -> "Fan":
        """Without validation data it is tuned on the scored windows, which favours it."""
        usable = validation is not None and len(validation.past) > 0
        motions = validation if validation is not None and usable else scored
        truth = motions.truth @ (1, 1j)
        windows = range(1, motions.past.shape[1])
        window = min(windows, key=lambda each: np.abs(truth - motions.straight(each)).mean())
        some = slice(None, None, -(-len(truth) // _MOST_WINDOWS))
        changes = _clustered(motions.terms(window)[some], (truth - motions.straight(window))[some], modes)
        return cls(window, changes, "other data" if usable else "the scored windows")

    def paths(self, motions: Motions) -> Floats:
        """(N, M, T, 2) metres."""
        points = motions.straight(self.window)[..., None] + motions.terms(self.window) @ self.changes
        return pairs(np.ascontiguousarray(points.swapaxes(1, 2)))

    def metrics(self, paths: Floats, truth: Floats) -> dict[str, Any]:
        """The mean errors of its `paths`, in their unit."""
        modes = paths.shape[1]
        errors = path_errors(paths, np.tile(np.arange(modes, 0, -1.0), (len(paths), 1)), truth)
        kept = {name: errors[name] for name in ("ade", "fde", "min_ade", "min_fde")}
        return {"modes": modes, "tuned_on": self.tuned_on, **means(kept)}


def optional_validation(read: Callable[[], _T]) -> _T | None:
    """What `read` returns, or None with a warning: a user may hold only the test split."""
    try:
        return read()
    except InputError as error:
        _log.warning("the fan is tuned on the scored windows, for want of validation data: %s", error)
        return None


def _clustered(terms: Points, misses: Points, modes: int) -> Points:
    """`Fan.changes` that bring the nearest mode close to constant velocity's (N, T) misses, by k-medians.

    The distance is ADE plus FDE.
    """
    emphasis = np.full(misses.shape[1], 1 / misses.shape[1])
    emphasis[-1] += 1
    # The modes start on a spiral of accelerations that is as long and as wide as the misses.
    needed, index = misses[:, -1] / terms[:, -1, 1], np.arange(modes)
    spiral = 2 * np.sqrt(index / modes) * np.exp(1j * np.pi * (1 + 5**0.5) * index)
    start = spiral.real * np.abs(needed.real).mean() + 1j * spiral.imag * np.abs(needed.imag).mean()
    changes = np.stack([np.zeros(modes), start])
    for _ in range(_ROUNDS):
        distances = np.abs(terms.reshape(-1, 2) @ changes - misses.reshape(-1, 1)).reshape(*misses.shape, -1)
        nearest = (emphasis @ distances).argmin(1)
        for mode in np.unique(nearest[nearest > 0]):
            own = nearest == mode
            # Least squares with these weights is a step towards the least sum of distances.
            roots = np.sqrt(emphasis / np.maximum(distances[own, :, mode], _LEAST_DISTANCE))
            weighted = (terms[own] * roots[..., None]).reshape(-1, 2)
            changes[:, mode] = np.linalg.lstsq(weighted, (misses[own] * roots).ravel(), rcond=None)[0]
    return changes
