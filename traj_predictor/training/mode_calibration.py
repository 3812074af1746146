"""Fitting the probabilities and the spread of a network's modes to validation data."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_softmax, softmax

from traj_predictor.core.arrays import Floats, Ints, Tensors
from traj_predictor.evaluation.metrics import region_levels
from traj_predictor.models.network import Network

_SPREAD_PATHS = 12_000  # windows times modes on which the spread is fitted


def calibrate_modes(network: Network, batches: Iterable[tuple[Tensors, Floats]]) -> None:
    """Fit the buffers `sharpness` to how often each mode is nearest, and `spread_scale` to hold 90 % in 90 %.

    Each batch comes with its true (N, T, 2) future, in the frames of the network's `paths`.
    """
    parts = []
    for batch, future in batches:
        outputs = network.run(batch)
        nearest = np.linalg.norm(outputs["paths"] - future[:, None], axis=-1).mean(-1).argmin(1)
        parts.append(
            (
                outputs["logits"],
                nearest,
                outputs["paths"][:, :, -1],
                outputs["spread"][:, :, -1],
                future[:, -1],
            )
        )
    logits, nearest, *ends = map(np.concatenate, zip(*parts, strict=True))
    sharpness = _best_sharpness(logits, nearest)
    network.get_buffer("sharpness").mul_(sharpness)
    some = np.random.default_rng(0).permutation(len(logits))[: _SPREAD_PATHS // logits.shape[1]]
    paths, spread, truth = (values[some] for values in ends)
    probabilities = softmax(sharpness * logits[some], -1)

    def surplus(log_scale: float) -> float:
        levels = region_levels(paths, spread * float(np.exp(log_scale)), probabilities, truth)
        return float(np.mean(levels <= 0.9)) - 0.9

    if surplus(-2) < 0 < surplus(2):
        network.get_buffer("spread_scale").mul_(np.exp(brentq(surplus, -2, 2, xtol=0.02)))


def _best_sharpness(logits: Floats, nearest: Ints) -> float:
    """The factor on (N, M) logits under which the (N,) nearest modes are likeliest."""

    def surprise(factor: float) -> float:
        return -float(log_softmax(factor * logits.astype(float), -1)[np.arange(len(nearest)), nearest].mean())

    return float(minimize_scalar(surprise, bounds=(0.2, 3), method="bounded").x)
