"""Applying what was learned on the job to modes on the ground."""

from dataclasses import replace

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Floats1,
    Floats2,
    Floats4,
    Ints1,
    Points1,
    Points2,
    Points3,
    kernel,
    unchecked_helper,
)
from traj_predictor.core._scalars import copy_to, first_highest, norm, scale, total, weighted
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points, pairs
from traj_predictor.stages._adapt.adaptation import Adaptation, Correction
from traj_predictor.stages._adapt.blend import Forecast
from traj_predictor.stages._adapt.spread import Mixtures
from traj_predictor.stages._adapt.subjects import Subjects, velocity_over
from traj_predictor.stages._paths import measure, point_along
from traj_predictor.stages.agent._joint import Company, obstructed
from traj_predictor.stages.ground.history import SAMPLE_STEP
from traj_predictor.stages.ground.modes import Modes

_SPEED_SAMPLES = 5
_BEHIND = 0.9  # of the likeliest mode's probability
_OFF_LANE = 0.5  # m by which a path on lanes may move sideways
JITTER_SHARE = 0.3  # of a tracker's stated deviation; the rest is a bias, which its later positions share


def ground_subjects(
    keys: list[str], labels: list[str], models: list[str], samples: Floats, counts: Ints
) -> Subjects:
    """From (N, S, 2) positions at `SAMPLE_TIMES`, of which the last (N,) were seen."""
    return Subjects(keys, labels, models, as_points(samples), counts, np.ones(len(keys)))


def blended(
    adaptation: Adaptation, subjects: Subjects, modes: Modes, company: Company, on_lanes: Bools, times: Floats
) -> tuple[Modes, Correction]:
    """Ranked modes, all moved as the blend moves the likeliest. One that goes less far moves less.

    A vehicle or a cyclist goes faster or slower along each of its paths, and so never backwards.
    """
    points = as_points(modes.points)
    velocities, mean = _motion(subjects.past, subjects.counts, modes.probabilities, points)
    held = obstructed(points[:, 0], velocities * subjects.moving, company, times)
    correction = adaptation.correction(subjects, Forecast(points[:, 0], mean, held))
    shifts = correction.shifts, correction.axes
    moved = _moved(points, subjects.past[:, -1], *shifts, company.bodies.people, on_lanes)
    return replace(modes, points=pairs(moved)), correction


def calibrated(adaptation: Adaptation, subjects: Subjects, modes: Modes, stated: Floats) -> Modes:
    """With the learned spread. The (N, 3) covariances that the tracker states stay part of it in full."""
    factors = adaptation.spread_factors(subjects)
    odds, covariances = _widened(modes.probabilities, modes.covariances, stated, factors, subjects.moving)
    return Modes(odds, modes.points, covariances)


def regions_of(modes: Modes, stated: Floats) -> Mixtures:
    """As the tracker's later positions should fall, which share most of its (N, 3) stated covariances."""
    own = modes.covariances - stated[:, None, None]
    return Mixtures(modes.probabilities, as_points(modes.points), own, JITTER_SHARE**2 * stated)


@kernel
def _motion(past: Points2, counts: Ints1, probabilities: Floats2, points: Points3) -> tuple[Points, Points]:
    """The (N,) velocities in m/s, and the (N, T) mean of the modes."""
    velocities, mean = (
        np.empty(len(past), np.complex128),
        np.empty((len(past), points.shape[2]), np.complex128),
    )
    for row, track in enumerate(past):
        velocities[row] = velocity_over(track, counts[row], _SPEED_SAMPLES, SAMPLE_STEP)
        for step in range(points.shape[2]):
            mean[row, step] = track[-1] + weighted(points[row, :, step], probabilities[row], track[-1])
    return velocities, mean


@kernel
def _moved(
    points: Points3, present: Points1, shifts: Points2, axes: Points2, people: Bools1, on_lanes: Bools1
) -> Points:
    moved, steps = points.copy(), points.shape[2]
    path, covered = np.empty(1 + steps, np.complex128), np.empty(1 + steps)
    for row, place in enumerate(present):
        longest = widest = 0.0
        for shift in shifts[row]:
            longest, widest = max(longest, norm(shift)), max(widest, abs(shift.imag))
        sideways = 1 / max(widest / _OFF_LANE, 1.0) if on_lanes[row] else 1.0
        for mode, own in enumerate(points[row, : points.shape[1] * (longest > 0)]):
            share = min(norm(own[-1] - place) / max(norm(points[row, 0, -1] - place), 1e-9), 1.0)
            if people[row]:
                for step in range(steps):
                    moved[row, mode, step] += share * shifts[row, step] * axes[row, step]
                continue
            path[0], progress = place, 0.0
            copy_to(path[1:], own)
            measure(path, covered)
            for step, shift in enumerate(shifts[row]):
                progress = max(progress, covered[step + 1] + share * shift.real)
                aside = complex(0, share * sideways * shift.imag) * axes[row, step]
                moved[row, mode, step] = point_along(path, covered, progress) + aside
    return moved


@kernel
def _widened(
    probabilities: Floats2, covariances: Floats4, stated: Floats2, factors: Floats2, moving: Floats1
) -> tuple[Floats, Floats]:
    odds, widened = probabilities.copy(), np.empty(covariances.shape)
    for row, own in enumerate(odds):
        for mode in range(len(own)):
            _widen(widened[row, mode], covariances[row, mode], stated[row], factors[row])
        # Who stands is missed on starting, so the other modes become likelier too, but never first.
        if moving[row] == 0 and len(own) > 1:
            most = max(_BEHIND * own[0] / max(own[1 + first_highest(own[1:])], 1e-9), 1.0)
            scale(own[1:], min(factors[row, -1], most))
        scale(own, 1 / total(own))
    return odds, widened


@unchecked_helper
def _widen(result: Floats, covariances: Floats, stated: Floats, factors: Floats) -> None:
    assert len(factors) == len(covariances)
    for step in range(len(factors)):
        for part in range(3):
            result[step, part] = stated[part] + (covariances[step, part] - stated[part]) * factors[step] ** 2
