"""Scoring heatmaps, beside a Gaussian around constant velocity that was fitted to validation data."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.evaluation.metrics import confidence_interval

Cases = dict[str, Floats]
"""Arrays with one row for each agent and moment.

`nll` (per m²), `level`, `inside` and `error` (m) are (N, T). `track` (N,) tells the tracks apart, `kind` (N,)
what they are, and `pixel` (N,) is the unit of errors in metres. `misses` (N, W, T, 2) is the truth less
constant velocity's path for W windows, along and across the direction of travel.
"""

_LEAST_VARIANCE = 1e-6  # m²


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
    """The means over all steps. Of `validation`, only `misses` and `kind` are needed."""
    if not cases or not len(cases["track"]):
        return {"windows": 0}
    errors, pixel = cases["error"] / cases["pixel"][:, None], cases["pixel"][:, None, None]
    straight = np.linalg.norm(cases["misses"], axis=-1) / pixel
    best = straight[:, straight.mean((0, 2)).argmin()]
    nll, levels = _gaussian_scores(cases, validation)
    return {
        "windows": len(errors),
        "nll": float(cases["nll"].mean()),
        "coverage_90": float(np.mean(cases["level"] <= 0.9)),
        "outside": float(1 - cases["inside"].mean()),
        "ade": float(errors.mean()),
        "fde": float(errors[:, -1].mean()),
        "nll_gain_interval": confidence_interval((nll - cases["nll"]).mean(1), cases["track"].astype(int)),
        "constant_velocity": {
            "nll": float(nll.mean()),
            "coverage_90": float(np.mean(levels <= 0.9)),
            "ade": float(best.mean()),
            "fde": float(best[:, -1].mean()),
        },
    }


def _gaussian_scores(cases: Cases, validation: Cases) -> tuple[Floats, Floats]:
    """The (N, T) NLL and level of the baseline. Each kind has its own window, and spread along and across."""
    nll, levels = np.empty(cases["nll"].shape), np.empty(cases["nll"].shape)
    for kind in np.unique(cases["kind"]):
        rows, own = cases["kind"] == kind, validation["kind"] == kind
        variances = np.square(validation["misses"][own if own.any() else ~own]).mean(0) + _LEAST_VARIANCE
        window = np.log(variances).sum((1, 2)).argmin()
        halves = (np.square(cases["misses"][rows, window]) / variances[window]).sum(-1) / 2
        nll[rows] = halves + np.log(2 * np.pi * np.sqrt(variances[window].prod(-1)))
        levels[rows] = 1 - np.exp(-halves)
    return nll, levels
