"""How well stated probabilities of contact match what then happened."""

from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats

RECALL = 0.9
_BINS = (0.0, 0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95)  # the lowest probability of each


def false_alarms(scores: Floats, hits: Bools) -> int | None:
    """Of (N,) cases without contact, those that score as high as 90 % of the hits do; None without hits."""
    if not hits.any():
        return None
    threshold = np.sort(scores[hits])[int((1 - RECALL) * hits.sum() + 1e-9)]
    return int((scores[~hits] >= threshold).sum())


def risk_metrics(probabilities: Floats, hits: Bools) -> dict[str, Any]:
    """For (N,) cases, of which there is at least one. `reliability` has a row for each bin with cases."""
    bins = np.digitize(probabilities, _BINS[1:])
    return {
        "cases": len(hits),
        "contacts": int(hits.sum()),
        "share_hit": float(hits.mean()),
        "mean_risk": float(probabilities.mean()),
        "brier": float(((probabilities - hits) ** 2).mean()),
        "false_alarms": false_alarms(probabilities, hits),
        "reliability": [
            {
                "cases": int(own.sum()),
                "mean_risk": float(probabilities[own].mean()),
                "share_hit": float(hits[own].mean()),
            }
            for own in (bins == each for each in np.unique(bins))
        ],
    }
