"""The one scorer: errors per prediction, their means, and their confidence intervals."""

from functools import lru_cache

import numpy as np

from traj_predictor.core._mixtures import COARSE_SAMPLES, FINE_SAMPLES, densities_and_levels
from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.boxes import centres

_RESAMPLES = 2000
_BATCH = 512


def constant_velocity(
    past: Floats, step: float, window: int, times: Floats, lengths: Ints | None = None
) -> Floats:
    """(N, T, D) at (T,) times: the mean velocity of the last `window` steps, kept up.

    `past` is (N, P, D) samples, `step` apart and oldest first. If only the last (N,) `lengths` of them were
    seen, the window shrinks to those.
    """
    lags = np.minimum(window, np.full(len(past), past.shape[1]) - 1 if lengths is None else lengths - 1)
    covered = past[:, -1] - past[np.arange(len(past)), -1 - lags]
    velocities = covered / (step * np.maximum(lags, 1))[:, None]
    return past[:, -1:] + velocities[:, None] * times[:, None]


def box_errors(predicted: Floats, truth: Floats) -> dict[str, Floats]:
    """(N,) errors in squared pixels by the JAAD protocol, for (N, 45, 4) corners at 30 Hz."""
    corner = ((predicted - truth) ** 2).mean(-1)
    centre = ((centres(predicted) - centres(truth)) ** 2).mean(-1)
    return {
        "mse_05": corner[:, :15].mean(1),
        "mse_10": corner[:, :30].mean(1),
        "mse_15": corner.mean(1),
        "c_mse": centre.mean(1),
        "cf_mse": centre[:, -1],
    }


def path_errors(paths: Floats, probabilities: Floats, truth: Floats) -> dict[str, Floats]:
    """(N,) distances for (N, M, T, 2) paths and the (N, T, 2) truth. Modes at probability 0 are padding.

    `ade` and `fde` are the likeliest mode's; `min_ade` and `min_fde` each take their own best mode.
    M1 and M2 (Social-STAGE, equation 8) are what the modes other than the likeliest add to the mean error:
    with equal weights, which shows diversity, and with their probabilities, which shows confidence.
    """
    return distance_errors(path_distances(paths, truth), probabilities)


def path_distances(paths: Floats, truth: Floats) -> Floats:
    """(N, M, T) distances of (N, M, T, 2) paths from the (N, T, 2) truth."""
    x, y = (paths[..., axis] - truth[:, None, :, axis] for axis in (0, 1))
    return np.sqrt(x * x + y * y)


def distance_errors(distances: Floats, probabilities: Floats) -> dict[str, Floats]:
    """`path_errors` from `path_distances`."""
    real, likeliest = probabilities > 0, probabilities.argmax(1)
    others = real & (np.arange(real.shape[1]) != likeliest[:, None])
    errors = {}
    for name, each in (("ade", distances.mean(-1)), ("fde", distances[..., -1])):
        errors[name] = each[np.arange(len(each)), likeliest]
        errors[f"min_{name}"] = np.where(real, each, np.inf).min(1)
        errors[f"m1_{name}"] = np.where(others, each, 0).sum(1) / real.sum(1)
        errors[f"m2_{name}"] = np.where(others, each * probabilities, 0).sum(1)
    return errors


def best_endpoint_ade(paths: Floats, truth: Floats) -> Floats:
    """(N,): argoverse-api's minADE, the ADE of the mode with the least FDE. Shapes as in `path_errors`."""
    distances = path_distances(paths, truth)
    return distances[np.arange(len(paths)), distances[..., -1].argmin(1)].mean(-1)


def ranking_figures(paths: Floats, probabilities: Floats, truth: Floats) -> dict[str, Floats]:
    """(N,): the probability `stated` for the likeliest mode, and whether it was the `nearest` on average.

    Their means agree if the probabilities are calibrated. Shapes are those of `path_errors`.
    """
    distances = path_distances(paths, truth).mean(-1)
    nearest = np.where(probabilities > 0, distances, np.inf).argmin(1)
    return {"stated": probabilities.max(1), "nearest": (nearest == probabilities.argmax(1)).astype(float)}


def means(errors: dict[str, Floats]) -> dict[str, float]:
    """The mean of each kind of error."""
    return {name: float(np.mean(values, dtype=float)) for name, values in errors.items()}


def confidence_interval(values: Floats, groups: Ints) -> tuple[float, float]:
    """The 95 % bootstrap interval of the mean of (N,) values, resampling whole (N,) groups.

    Windows of one track or video are far from independent, so they are drawn together.
    """
    members = np.unique(groups, return_inverse=True)[1]
    return interval_of_sums(np.bincount(members, values).astype(float), np.bincount(members))


def interval_of_sums(sums: Floats, counts: Floats | Ints) -> tuple[float, float]:
    """`confidence_interval` from each of G groups' (G,) sum and count of values. No group is empty."""
    draws = _draws(len(sums))
    low, high = np.percentile((draws @ sums) / (draws @ counts), [2.5, 97.5])
    return float(low), float(high)


def mixture_figures(
    modes: Floats, covariances: Floats, probabilities: Floats, truth: Floats
) -> tuple[Floats, Floats]:
    """(N,) log densities of the (N, 2) truth, and its `region_levels` in steps of 2 %.

    The mixture has (N, M, 2) means, (N, M, 3) covariances xx, xy and yy, and (N, M) probabilities. It
    takes few samples, so that every prediction of a long drive can be afforded.
    """
    return densities_and_levels(modes, covariances, probabilities, truth, COARSE_SAMPLES)


def region_levels(modes: Floats, spread: Floats, probabilities: Floats, truth: Floats) -> Floats:
    """(N,): the probability of the smallest highest-density region that holds each true point.

    The truth lies in the 90 % region where this is at most 0.9. The mixture has (N, M, 2) means,
    (N, M, 2) standard deviations along x and y, and (N, M) probabilities; the truth is (N, 2).
    """
    return ellipse_levels(modes, spread[..., [0, 0, 1]] ** 2 * (1, 0, 1), probabilities, truth)


def ellipse_levels(modes: Floats, covariances: Floats, probabilities: Floats, truth: Floats) -> Floats:
    """`region_levels` for (N, M, 3) covariances xx, xy and yy."""
    levels = np.empty(len(truth))
    for start in range(0, len(truth), _BATCH):
        part = slice(start, start + _BATCH)
        mixture = modes[part], covariances[part], probabilities[part]
        levels[part] = densities_and_levels(*mixture, truth[part], FINE_SAMPLES)[1]
    return levels


@lru_cache(maxsize=4)
def _draws(groups: int) -> Floats:
    """(R, G): how often each bootstrap resample holds each group."""
    drawn = np.random.default_rng(0).integers(groups, size=(_RESAMPLES, groups))
    cells = drawn + groups * np.arange(_RESAMPLES)[:, None]
    return np.bincount(cells.ravel(), minlength=cells.size).reshape(cells.shape).astype(float)
