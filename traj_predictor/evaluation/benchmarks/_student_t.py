"""The baseline for heatmaps: a Student-t around constant velocity, wider for fast and for rough tracks.

It has eight parameters, kept as logarithms. Along and across the direction of travel, its scale at the first
step is a constant plus multiples of the speed and of the roughness. The others are the power of time by which
the scale grows, and the degrees of freedom.
"""

import numpy as np
from scipy.optimize import minimize

from traj_predictor.core.arrays import Floats

_LEAST_SCALE = 1e-3  # m; without it, a track that stands perfectly still would score without bound
_START = np.log([0.02, 0.02, 0.1, 0.1, 0.3, 0.3, 1, 3])
_BOUNDS = [(-12, 3)] * 6 + [(-2, 1), (-1, 5)]
_MOST_WINDOWS = 1500  # to which it is fitted


def speed_and_roughness(velocities: Floats) -> Floats:
    """(N, 2) m/s from (N, W, 2) velocities over growing windows. Roughness is how much these differ."""
    changes = np.linalg.norm(np.diff(velocities, axis=1), axis=-1)
    return np.stack([np.linalg.norm(velocities, axis=-1).mean(1), changes.mean(1)], 1)


def fit(misses: Floats, motion: Floats) -> tuple[int, Floats]:
    """The likeliest window and (8,) parameters, for (N, W, T, 2) misses and `speed_and_roughness`."""
    some = slice(None, None, -(-len(misses) // _MOST_WINDOWS))
    misses, motion = misses[some], motion[some]

    def loss(parameters: Floats, window: int) -> float:
        return float(scores(parameters, misses[:, window], motion)[0].mean())

    parameters = _START
    for _ in range(2):
        window = int(np.argmin([loss(parameters, each) for each in range(misses.shape[1])]))
        parameters = minimize(loss, parameters, (window,), "L-BFGS-B", bounds=_BOUNDS, tol=1e-5).x
    return window, parameters


def scores(parameters: Floats, misses: Floats, motion: Floats) -> tuple[Floats, Floats]:
    """The (N, T) NLL per m² of (N, T, 2) misses at even steps, and the smallest region that holds each."""
    values = np.exp(parameters)
    power, freedom = values[6:]
    first = values[:2] + motion @ values[2:6].reshape(2, 2)
    growth = np.arange(1, misses.shape[1] + 1) ** power
    along, across = (_LEAST_SCALE + first[:, axis, None] * growth for axis in (0, 1))
    tail = np.log1p(((misses[..., 0] / along) ** 2 + (misses[..., 1] / across) ** 2) / freedom)
    return np.log(2 * np.pi * along * across) + (freedom / 2 + 1) * tail, 1 - np.exp(-freedom / 2 * tail)
