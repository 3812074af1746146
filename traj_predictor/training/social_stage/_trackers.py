"""Windows among road users as other trackers would give them: smoothed, noisy, or at a lower rate."""

from dataclasses import replace
from functools import cache

import numpy as np

from traj_predictor.core.arrays import Floats, Ints, Points, pairs
from traj_predictor.datasets.tables._social_stage_users import RoadUserTable
from traj_predictor.features.social_stage._steps import PER_STEP, SAMPLE_AGES, SAMPLES, fitted_steps
from traj_predictor.features.social_stage.windows import FUTURE_TIMES, STEP, Details, GroundWindows
from traj_predictor.training.social_stage.augmentation import GroundAugmentation, augmented

_TIMES = np.r_[-SAMPLE_AGES, FUTURE_TIMES]  # s
_GRID = np.arange(-60, 57) / 10  # s: what a tracker's filter reads
_FILTER_LAGS = np.log((0.1, 1.2))  # s
_NEWBORN = 0.35  # of the smoothed tracks have just begun, with the filter at rest
_NOISES = np.log((0.01, 0.25))  # m
_LAGS = np.abs(np.arange(SAMPLES) - np.arange(SAMPLES)[:, None])
_LINGERING = np.linalg.cholesky(0.7**_LAGS).T  # makes white noise one that lasts some samples
_FITTED_SHARE = 0.7  # of the samples' noise that is left in the steps


def _thinning(stride: int) -> Floats:
    """(S, S): from the samples to what the stage makes of every so many of them."""
    index = np.arange(SAMPLES)
    return np.stack([np.interp(index, index[::stride], unit[::stride]) for unit in np.eye(SAMPLES)])


def _random_filter(rng: np.random.Generator) -> Floats:
    """(T, G) from `_GRID` to `_TIMES`: a trailing average, for some with straight lines between updates."""
    ages, lag = _GRID[:, None] - _GRID, np.exp(rng.uniform(*_FILTER_LAGS))
    weights = (ages >= 0) * (np.exp(-np.abs(ages) / lag) if rng.random() < 0.6 else ages < 2 * lag)
    weights = weights / weights.sum(1, keepdims=True)
    stride = rng.choice([1, 1, 1, 1, 2, 3, 5, 6])
    updates = slice(rng.integers(stride), None, stride)
    return np.stack([np.interp(_TIMES, _GRID[updates], each[updates]) for each in weights.T], 1)


@cache
def _filters() -> Floats:
    rng = np.random.default_rng(0)
    return np.stack([_random_filter(rng) for _ in range(96)])


_THINNINGS = {stride: _thinning(stride).astype(complex) for stride in (2, PER_STEP)}


def tracked(
    table: RoadUserTable, rows: Ints, options: GroundAugmentation, rng: np.random.Generator
) -> tuple[GroundWindows, Floats]:
    """Changed windows, and their (N, 12, 2) future in metres, which is smoothed too but gets no noise."""
    count, windows = len(rows), table.windows(rows)
    assert windows.details is not None
    path, others = table.path(rows, _TIMES), windows.others.view(complex)[..., 0]
    smooth = np.flatnonzero(rng.random(count) < options.smooth)
    path[smooth], windows.lengths[smooth] = _smoothed(table, rows[smooth], windows.lengths[smooth], rng)
    samples = path[:, :SAMPLES].copy()
    strides = np.where(rng.random(count) < options.slow, rng.choice([2, PER_STEP, PER_STEP], count), 1)
    noisy = np.flatnonzero(rng.random(count) < options.noise)
    deviations = np.exp(rng.uniform(_NOISES[0], _NOISES[1], (len(noisy), 1)))
    samples[noisy] += deviations * _sample_noise(len(noisy), rng)
    kept = np.where(strides[noisy] > 1, 1, _FITTED_SHARE)[:, None]
    others[noisy] += (deviations * kept)[..., None] * _white((len(noisy), *others.shape[1:]), rng)
    for stride, thinning in _THINNINGS.items():
        samples[strides == stride] = samples[strides == stride] @ thinning
    history, noise, bends = fitted_steps(samples, windows.lengths)
    scales, mirrored = np.exp(rng.normal(0, options.scale, count)), rng.random(count) < options.mirror
    future, facing = path[:, SAMPLES:].copy(), windows.details.facing
    for points in (history, others, future, bends, facing):
        points.imag[mirrored] *= -1
    covariances = windows.covariances * scales[:, None, None] ** 2
    covariances[mirrored] *= [[1, -1], [-1, 1]]
    scaled = scales[:, None]
    changed = replace(
        windows,
        history=pairs(history * scaled),
        others=pairs(others * scaled[..., None]),
        cyclists=windows.cyclists & (rng.random(count) >= options.mislabel),
        covariances=covariances,
        details=Details(
            noise * scaled, bends * scaled, windows.details.kinds, windows.details.sizes * scaled, facing
        ),
    )
    return augmented(changed, pairs(future * scaled), replace(options, mirror=0, scale=0), rng)


def _smoothed(
    table: RoadUserTable, rows: Ints, lengths: Ints, rng: np.random.Generator
) -> tuple[Points, Ints]:
    """(N, T) filtered paths at `_TIMES`, and how many of their (N,) steps are left.

    They are moved so that their lag does not part them from their neighbours.
    """
    count, filters = len(rows), _filters()
    ages = np.where(rng.random(count) < _NEWBORN, rng.uniform(0.2, 3.5, count), np.inf)
    path = table.path(rows, np.maximum(_GRID, -ages[:, None]))
    present = path[:, _GRID == 0]
    smooth = (filters[rng.integers(len(filters), size=count)] @ pairs(path - present)).view(complex)[..., 0]
    # A tracker may hold its first position for a while.
    seen = np.minimum(lengths, (ages + rng.uniform(0.2, 1, count)) / STEP + 1).astype(np.intp)
    return present + smooth - smooth[:, SAMPLES - 1, None], seen


def _sample_noise(count: int, rng: np.random.Generator) -> Points:
    """(N, S) of deviation 1 on each axis: white, lingering, or with some wild samples."""
    noise, kinds = _white((count, SAMPLES), rng).astype(complex), rng.random(count)
    noise[kinds < 0.2] = noise[kinds < 0.2] @ _LINGERING
    noise[(kinds > 0.85)[:, None] & (rng.random(noise.shape) < 0.06)] *= 5
    return noise


def _white(shape: tuple[int, ...], rng: np.random.Generator) -> Points:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
