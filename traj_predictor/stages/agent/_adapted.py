"""Applying what was learned on the job to modes on the ground."""

from dataclasses import replace

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, as_points, pairs
from traj_predictor.stages._adapt.adaptation import Adaptation, Correction
from traj_predictor.stages._adapt.blend import Forecast
from traj_predictor.stages._adapt.spread import Mixtures
from traj_predictor.stages._adapt.subjects import Subjects
from traj_predictor.stages._paths import distances_along, points_along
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
    points, present = as_points(modes.points), subjects.past[:, -1]
    lags = np.clip(subjects.counts - 1, 1, _SPEED_SAMPLES)
    velocities = (present - subjects.past[np.arange(len(lags)), -1 - lags]) / (lags * SAMPLE_STEP)
    held = obstructed(points[:, 0], velocities * subjects.moving, company, times)
    mean = np.einsum("nm,nmt->nt", modes.probabilities, points - present[:, None, None]) + present[:, None]
    correction = adaptation.correction(subjects, Forecast(points[:, 0], mean, held))
    changed = correction.shifts.any(1)
    if not changed.any():
        return modes, correction
    lengths = np.abs(points[:, :, -1] - present[:, None])
    shares = np.minimum(lengths / np.maximum(lengths[:, :1], 1e-9), 1)[..., None]
    moved = points + shares * (correction.shifts * correction.axes)[:, None]
    rows = np.flatnonzero(changed & ~company.bodies.people[: len(points)])
    if len(rows):
        # Padding repeats the last mode.
        size = np.count_nonzero(modes.probabilities[rows].any(0))
        shifts, shares = correction.shifts[rows, None], shares[rows, :size]
        paths = np.concatenate([present[rows, None, None].repeat(size, 1), points[rows, :size]], 2)
        progress = np.maximum(distances_along(paths)[..., 1:] + shares * shifts.real, 0)
        progress = np.maximum.accumulate(progress, 2).reshape(-1, len(times))
        along = points_along(paths.reshape(len(progress), -1), progress).reshape(len(rows), size, -1)
        widest = np.where(on_lanes[rows], _OFF_LANE, np.inf)[:, None, None]
        across = shifts.imag / np.maximum(np.abs(shifts.imag).max(2, keepdims=True) / widest, 1)
        along += shares * across * 1j * correction.axes[rows, None]
        moved[rows] = along[:, np.minimum(np.arange(points.shape[1]), size - 1)]
    return replace(modes, points=pairs(moved)), correction


def calibrated(adaptation: Adaptation, subjects: Subjects, modes: Modes, stated: Floats) -> Modes:
    """With the learned spread. The (N, 3) covariances that the tracker states stay part of it in full."""
    factors, odds = adaptation.spread_factors(subjects), modes.probabilities.copy()
    own = (modes.covariances - stated[:, None, None]) * factors[:, None, :, None] ** 2
    # Those who stand are missed when they start, so their other modes become likelier too, but never first.
    most = np.maximum(_BEHIND * odds[:, 0] / odds[:, 1:].max(1, initial=1e-9), 1)
    odds[:, 1:] *= np.where(subjects.moving > 0, 1, np.minimum(factors[:, -1], most))[:, None]
    return Modes(odds / odds.sum(1, keepdims=True), modes.points, own + stated[:, None, None])


def regions_of(modes: Modes, stated: Floats) -> Mixtures:
    """As the tracker's later positions should fall, which share most of its (N, 3) stated covariances."""
    own = modes.covariances - stated[:, None, None]
    return Mixtures(modes.probabilities, as_points(modes.points), own, JITTER_SHARE**2 * stated)
