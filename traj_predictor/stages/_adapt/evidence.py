"""How the paths of simple motion models differ from a model's best path."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Floats1, Floats2, Ints1, Points1, Points2, Points3, helper, kernel
from traj_predictor.core._scalars import clipped, norm, put, scale
from traj_predictor.core.arrays import Floats, Ints, Points
from traj_predictor.stages._adapt.subjects import velocity_over

WINDOWS = (1, 2, 4, 8, 16, 32)  # samples over which each constant velocity is taken
USUAL_WINDOW = 4
_CHANGES = 3  # accelerations, each from one window to the next; across the path they are turns
MODELS = len(WINDOWS) + _CHANGES + 4  # and standing, the modes' mean, the place's error, the stated velocity
LEAST_USUAL = 0.05  # units per second, of an error or a disagreement

_CHANGE_TIME = 1.5  # s in which an acceleration fades
_CHANGE_SHARE, _STANDING_SHARE = 0.45, 0.1  # of these models' paths, since smaller weights are expected
_LEAST_SAMPLES = 6
_STANDING = 0.1  # units per second: such a path is not corrected, and one twice as long is in full
_UNUSUAL = 5.0  # times the usual disagreement between the model and constant velocity
_MOST_SHIFT, _SLOW_SHIFT = 3.0, 0.5  # units per second; the second comes on top of half the speed


class Cases(NamedTuple):
    """N tracks as in `Subjects`, with what is known of their futures at K knots."""

    past: Points2  # (N, S)
    counts: Ints1  # (N,)
    units: Floats1  # (N,)
    moving: Floats1  # (N,)
    stated: Points1  # (N,)
    groups: Ints1  # (N,)
    best: Points2  # (N, K)
    mean: Points2  # (N, K) of the modes
    axes: Points2  # (N, K) the best path's directions
    local_errors: Points2  # (N, K) of those who came the same way before


class Evidence(NamedTuple):
    """For R of a frame's tracks at K knots. Lengths are in each one's units and `frames`."""

    rows: Ints1  # (R,)
    groups: Ints1  # (R,)
    best: Points2  # (R, K) in the plane's own coordinates
    frames: Points2  # (R, K) the step in those coordinates that is one unit along the path
    offers: Points3  # (R, K, J) from the best path to each simple model's
    disagreements: Floats1  # (R,) per second, between the best path and the constant velocities
    limits: Floats2  # (R, K) of a shift


def evidence_of(cases: Cases, times: Floats, step: float, usual: Floats) -> Evidence:
    """Of those who move, at (K,) times in s. Each group has seen so many tracks and disagreements: (G, 2)."""
    rows, frames, offers, disagreements, limits = _evidence(cases, times, step, usual)
    return Evidence(rows, cases.groups[rows], cases.best[rows], frames, offers, disagreements, limits)


@kernel
def _evidence(
    cases: Cases, times: Floats1, step: float, usual: Floats2
) -> tuple[Ints, Points, Points, Floats, Floats]:
    shape, found = cases.best.shape, 0
    rows, disagreements, limits = np.empty(shape[0], np.int64), np.empty(shape[0]), np.empty(shape)
    frames, offers = np.empty(shape, np.complex128), np.empty((*shape, MODELS), np.complex128)
    velocities = np.empty(len(WINDOWS), np.complex128)
    for row, track in enumerate(cases.past):
        unit, pace, disagreement = cases.units[row], 0.0, 0.0
        for knot, time in enumerate(times):
            pace = max(pace, norm(cases.best[row, knot] - track[-1]) / (time * unit))
        share = (
            cases.moving[row]
            * clipped(pace / _STANDING - 1, 0.0, 1.0)
            * (cases.counts[row] >= _LEAST_SAMPLES)
        )
        if not share:
            continue
        for index, window in enumerate(WINDOWS):
            velocities[index] = velocity_over(track, cases.counts[row], window, step)
        speed = max(pace, norm(velocity_over(track, cases.counts[row], USUAL_WINDOW, step)) / unit)
        for knot, time in enumerate(times):
            _offer(cases, row, knot, time, step, velocities, offers[found, knot])
            for offer in offers[found, knot, : len(WINDOWS)]:
                disagreement += norm(offer) / (unit * time * len(WINDOWS) * len(times))
        # Where the model departs from the simple ones as it seldom has, it may know better: nothing that
        # was learned applies. The same keeps a leap in the history from teaching anything.
        seen, whole = usual[cases.groups[row], 0], usual[cases.groups[row], 1]
        unusual = _UNUSUAL * (whole / max(seen, 1.0) + LEAST_USUAL) if seen > 0 else math.inf
        share /= 1 + (disagreement / unusual) ** 4
        for knot, time in enumerate(times):
            frames[found, knot] = cases.axes[row, knot] * unit
            limits[found, knot] = min(_SLOW_SHIFT + speed / 2, _MOST_SHIFT) * time
            scale(offers[found, knot], cases.axes[row, knot].conjugate() * (share / unit))
        rows[found], disagreements[found] = row, min(disagreement, unusual)
        found += 1
    return rows[:found], frames[:found], offers[:found], disagreements[:found], limits[:found]


@helper
def _offer(
    cases: Cases, row: int, knot: int, time: float, step: float, velocities: Points, offers: Points
) -> None:
    """Fill in the (J,) offers of one track and knot, in the plane's own coordinates."""
    gone = cases.best[row, knot] - cases.past[row, -1]
    for index, velocity in enumerate(velocities):
        offers[index] = velocity * time - gone
    for index in range(_CHANGES):
        metres = _CHANGE_SHARE * time**2 / (1 + time / _CHANGE_TIME) / (WINDOWS[index] * step)
        offers[len(WINDOWS) + index] = (velocities[index] - velocities[index + 1]) * metres
    stated = cases.stated[row] * time - gone
    stated = (
        stated if norm(stated) < _MOST_SHIFT * time * cases.units[row] else 0j
    )  # unknown, or beyond belief
    mean = cases.mean[row, knot] - cases.best[row, knot]
    put(offers, MODELS - 4, (-_STANDING_SHARE * gone, mean, cases.local_errors[row, knot], stated))
