"""Scoring heatmaps, beside their prior, and a Student-t and a Gaussian around constant velocity."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.evaluation._breakdown import OURS, breakdown
from traj_predictor.evaluation.benchmarks import _student_t
from traj_predictor.evaluation.metrics import confidence_interval, mixture_figures
from traj_predictor.features.gre._outlook import Mixtures

Cases = dict[str, Floats]
"""Arrays with one row for each agent and moment.

`nll` (per m²), `level`, `inside` and `error` (m) are (N, T). `track` (N,) tells the tracks apart, `kind` (N,)
what they are, and `pixel` (N,) is the unit of errors in metres. `misses` (N, W, T, 2) is the truth less
constant velocity's path for W windows, along and across the direction of travel. Three are optional:
`motion` (N, 2) is the speed and roughness of the past in m/s, `travel` (N,) the metres from the present to
the truth's end, and `range` (N,) the metres from the camera. So are the (N, T) arrays of `mixture_cases`,
with `mixture_map_nll`: that of the mixture when it is drawn on a map's cells.
"""

_LEAST_VARIANCE = 1e-6  # m²
_MOVING = 1.0  # m of `travel`
_TAIL, _TAIL_DEVIATIONS = 0.01, 3.5  # a Gaussian's map has as much, at this scale


def map_cases(maps: Heatmaps, points: Floats, truth: Floats) -> Cases:
    """For maps and their (N, 12, 2) peaks, against the (N, T, 2) truth of the first T steps."""
    steps = truth.shape[1]
    maps = Heatmaps(maps.centres[:, :steps], maps.resolutions[:, :steps], maps.yaws, maps.cells[:, :steps])
    offsets = (maps.axes @ (truth - maps.centres)[..., None])[..., 0] / maps.resolutions[..., None] ** 2
    return {
        "nll": -maps.log_density(truth),
        "level": maps.level(truth),
        "inside": (np.abs(offsets).max(-1) < maps.cells.shape[-1] / 2).astype(float),
        "error": np.linalg.norm(points[:, :steps] - truth, axis=-1),
    }


def mixture_cases(mixtures: Mixtures, maps: Heatmaps, points: Floats, truth: Floats) -> Cases:
    """Likewise for the agent stage's mixtures, and how well the maps agree with their likeliest paths.

    A mixture gets the Cauchy tail that a map has, or one outlier would decide its mean.
    """
    count, steps, _ = truth.shape
    odds = mixtures.probabilities.repeat(steps, 0)
    means, covariances = (
        each[:, :, :steps].swapaxes(1, 2).reshape(*odds.shape, -1)
        for each in (mixtures.points, mixtures.covariances)
    )
    densities, levels = mixture_figures(means, covariances, odds, truth.reshape(-1, 2))
    centres = (odds[..., None] * means).sum(1)
    variances = (odds * (covariances @ (1, 0, 1) + np.square(means - centres[:, None]).sum(-1))).sum(1) / 2
    scales = _TAIL_DEVIATIONS * np.sqrt(variances + _LEAST_VARIANCE)
    tails = scales / (2 * np.pi * (scales**2 + np.square(truth.reshape(-1, 2) - centres).sum(-1)) ** 1.5)
    likeliest = mixtures.points[:, 0]
    return {
        "mixture_nll": -np.logaddexp(np.log1p(-_TAIL) + densities, np.log(_TAIL * tails)).reshape(
            count, steps
        ),
        "mixture_level": levels.reshape(count, steps),
        "mixture_error": np.linalg.norm(likeliest[:, :steps] - truth, axis=-1),
        "likeliest_level": maps.level(likeliest)[:, :steps],
        "likeliest_gap": np.linalg.norm(likeliest - points, axis=-1)[:, :steps],
    }


def straight_misses(present: Floats, velocities: Floats, times: Floats, truth: Floats) -> Floats:
    """`misses`, from (N, 2) positions, (N, W, 2) velocities and the (N, T, 2) truth at (T,) seconds."""
    misses = (truth[:, None] - present[:, None, None] - velocities[:, :, None] * times[:, None]) @ (1, 1j)
    misses *= np.exp(-1j * np.angle(velocities @ (1, 1j)))[..., None]
    return np.stack([misses.real, misses.imag], -1)


def joined(parts: Iterable[Cases]) -> Cases:
    """The rows of all parts; empty if there are none."""
    parts = list(parts)
    return {name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())}


def where(cases: Cases, chosen: Bools) -> Cases:
    """Some of the rows."""
    return {name: values[chosen] for name, values in cases.items()}


def heatmap_figures(cases: Cases, validation: Cases) -> dict[str, Any]:
    """The means over all steps. Of `validation`, only `misses`, `kind` and `motion` are used."""
    if not cases or not len(cases["track"]):
        return {"windows": 0}
    baselines = {
        "gaussian": _gaussian_scores(cases, validation),
        "student_t": _student_t_scores(cases, validation),
    }
    for name, (nll, levels) in baselines.items():
        cases = cases | {f"{name}_nll": nll, f"{name}_level": levels}
    moving = cases.get("travel", np.zeros(len(cases["track"]))) > _MOVING
    parts = {"moving": moving, "standing": ~moving}
    return _summary(cases) | {
        name: _summary(where(cases, rows)) if rows.any() else {"windows": 0} for name, rows in parts.items()
    }


def _summary(cases: Cases) -> dict[str, Any]:
    """Of cases that hold the baselines' scores too."""

    def likelihood(prefix: str = "") -> dict[str, float]:
        return {
            "nll": float(cases[f"{prefix}nll"].mean()),
            "coverage_90": float(np.mean(cases[f"{prefix}level"] <= 0.9)),
        }

    def gain_interval(prefix: str) -> tuple[float, float]:
        return confidence_interval((cases[f"{prefix}nll"] - cases["nll"]).mean(1), cases["track"].astype(int))

    errors, pixel = cases["error"] / cases["pixel"][:, None], cases["pixel"][:, None, None]
    straight = np.linalg.norm(cases["misses"], axis=-1) / pixel
    best = straight[:, straight.mean((0, 2)).argmin()]
    ade = {OURS: errors.mean(1), "constant_velocity": best.mean(1)}
    metrics = {
        "windows": len(errors),
        **likelihood(),
        "outside": float(1 - cases["inside"].mean()),
        "ade": float(errors.mean()),
        "fde": float(errors[:, -1].mean()),
        "error_by_step": errors.mean(0).tolist(),
        "nll_gain_interval": gain_interval("gaussian_"),
        "constant_velocity": {
            **likelihood("gaussian_"),
            "ade": float(best.mean()),
            "fde": float(best[:, -1].mean()),
            "error_by_step": best.mean(0).tolist(),
        },
        "student_t": {**likelihood("student_t_"), "nll_gain_interval": gain_interval("student_t_")},
        "breakdown": breakdown("ade", ade, cases.get("range", np.full(len(errors), np.nan))),
    }
    if "mixture_nll" not in cases:
        return metrics
    likeliest = cases["mixture_error"] / cases["pixel"][:, None]
    return metrics | {
        "mixture": {
            **likelihood("mixture_"),
            "map_nll": float(cases["mixture_map_nll"].mean()),
            "nll_gain_interval": gain_interval("mixture_"),
            "ade": float(likeliest.mean()),
            "fde": float(likeliest[:, -1].mean()),
        },
        "agreement": {
            "in_50": float(np.mean(cases["likeliest_level"] <= 0.5)),
            "in_90": float(np.mean(cases["likeliest_level"] <= 0.9)),
            "distance": float(cases["likeliest_gap"].mean()),
            "distance_99": float(np.quantile(cases["likeliest_gap"], 0.99)),
        },
    }


def _student_t_scores(cases: Cases, validation: Cases) -> tuple[Floats, Floats]:
    """The (N, T) NLL and level. Each kind has its own window and parameters."""
    nll, levels = np.empty(cases["nll"].shape), np.empty(cases["nll"].shape)
    motion, known = (each.get("motion", np.zeros((len(each["kind"]), 2))) for each in (cases, validation))
    for kind in np.unique(cases["kind"]):
        rows, own = cases["kind"] == kind, validation["kind"] == kind
        own = own if own.any() else ~own
        window, parameters = _student_t.fit(validation["misses"][own], known[own])
        nll[rows], levels[rows] = _student_t.scores(parameters, cases["misses"][rows, window], motion[rows])
    return nll, levels


def _gaussian_scores(cases: Cases, validation: Cases) -> tuple[Floats, Floats]:
    """The (N, T) NLL and level. Each kind has its own window, and spread along and across."""
    nll, levels = np.empty(cases["nll"].shape), np.empty(cases["nll"].shape)
    for kind in np.unique(cases["kind"]):
        rows, own = cases["kind"] == kind, validation["kind"] == kind
        variances = np.square(validation["misses"][own if own.any() else ~own]).mean(0) + _LEAST_VARIANCE
        window = np.log(variances).sum((1, 2)).argmin()
        halves = (np.square(cases["misses"][rows, window]) / variances[window]).sum(-1) / 2
        nll[rows] = halves + np.log(2 * np.pi * np.sqrt(variances[window].prod(-1)))
        levels[rows] = 1 - np.exp(-halves)
    return nll, levels
