"""What a mean hides: the errors near and far, those of the worst hundredth, and groups that are far worse."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats

OURS = "ours"
NEAR = 15.0  # m from the camera
FAR_WORSE = 2.0  # times a baseline's error
TAIL = "worst_hundredth"
_NEGLIGIBLE = 0.01  # m or px²: any multiple of a baseline that is exact for what stands still
_LEAST_WINDOWS = 10  # for a group to be named as far worse
_LEAST_ERROR, _BINS_PER_OCTAVE, _BINS = 1e-4, 8, 400

Metrics = dict[str, Any]


def error_histogram(errors: Floats) -> Floats:
    """(B, 2): the count and the sum of the (N,) errors in bins that are 9 % wide. Histograms add up."""
    octaves = np.log2(np.fmax(errors, _LEAST_ERROR) / _LEAST_ERROR)
    bins = np.minimum(_BINS_PER_OCTAVE * octaves, _BINS - 1).astype(int)
    return np.stack([np.bincount(bins, weights, _BINS) for weights in (None, errors)], 1).astype(float)


def worst_hundredth(histogram: Floats) -> float:
    """The mean of the largest 1 % of an `error_histogram`'s errors, rounded up to a whole window."""
    counts, sums = histogram[::-1].T
    wanted = math.ceil(counts.sum() / 100)
    taken = np.clip(wanted - (counts.cumsum() - counts), 0, counts)
    return float((sums * taken / np.maximum(counts, 1)).sum() / wanted)


def ratio(ours: float, theirs: float) -> float | None:
    """None if the baseline makes no error."""
    return ours / theirs if theirs > 1e-9 else None


def differs(ours: float, theirs: float) -> bool:
    """Whether by more than rounding, which is all that tells a filter from itself."""
    return abs(ours - theirs) > 1e-4 * max(ours, theirs, 1)


def is_far_worse(ours: float, theirs: float) -> bool:
    return ours >= FAR_WORSE * theirs and ours > _NEGLIGIBLE


def breakdown(metric: str, errors: Mapping[str, Floats], ranges: Floats) -> Metrics:
    """The (N,) errors of `OURS` and of each baseline: of all windows, and of those `near` and `far`.

    A window whose range in metres is NaN is neither. Each predictor has its own worst hundredth.
    """
    parts = {"near": ranges < NEAR, "far": ranges >= NEAR}
    return _compared(metric, errors) | {
        name: _compared(metric, {who: each[rows] for who, each in errors.items()})
        for name, rows in parts.items()
    }


def with_ranges(groups: Mapping[str, Metrics]) -> dict[str, Metrics]:
    """Named `breakdown`s, each followed by its near and far parts. Empty ones are left out."""
    return {
        label: part
        for name, group in groups.items()
        for label, part in ((name, group), (f"{name}, near", group["near"]), (f"{name}, far", group["far"]))
        if part["windows"]
    }


def far_worse(metric: str, groups: Mapping[str, Metrics], baselines: tuple[str, ...]) -> Iterator[Metrics]:
    """Each named group whose mean, or else whose worst hundredth, is far worse than a baseline's."""
    for name, group in groups.items():
        for baseline in baselines if group["windows"] >= _LEAST_WINDOWS else ():
            theirs = group[baseline]
            # Under 100 windows, the worst hundredth is less than one of them.
            for key in (metric, TAIL) if group["windows"] >= 100 else (metric,):
                if is_far_worse(group[key], theirs[key]):
                    where = {"group": name, "windows": group["windows"], "metric": key, "baseline": baseline}
                    yield where | {OURS: group[key], "theirs": theirs[key]}
                    break


def _compared(metric: str, errors: Mapping[str, Floats]) -> Metrics:
    if not len(errors[OURS]):
        return {"windows": 0}
    sides = {
        who: {metric: float(each.mean()), TAIL: worst_hundredth(error_histogram(each))}
        for who, each in errors.items()
    }
    ours = sides.pop(OURS)
    baselines = {who: each | {"ratio": ratio(ours[metric], each[metric])} for who, each in sides.items()}
    return {"windows": len(errors[OURS]), **ours, **baselines}
