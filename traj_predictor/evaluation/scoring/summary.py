"""Results as the plain values that `--json` prints, and that tables, reports and the node show."""

from collections.abc import Iterator, Mapping
from typing import Any

from traj_predictor.evaluation._breakdown import (
    TAIL,
    differs,
    far_worse,
    is_far_worse,
    ratio,
    worst_hundredth,
)
from traj_predictor.evaluation.scoring.batch import BINS, UNKNOWN, bin_names
from traj_predictor.evaluation.scoring.protocols import BASELINES, CONSTANT_VELOCITY, LEVELS
from traj_predictor.evaluation.scoring.results import OURS, THEIRS, StageResult
from traj_predictor.evaluation.scoring.tally import Sums

BETTER, WORSE, UNDECIDED = "better", "worse", "undecided"
LEAST_TRACKS = 6
"""The minimum for a verdict by the interval: five tracks all agree by chance more than 5 % of the time."""

SLICES = ("class", "model", "horizon", *BINS)
_UNITS = {
    "px": "mse: px² over the corners x1, y1, x2, y2; c_mse, cf_mse: px² and ade, fde: px of the centre; "
    "nll: nats of a density per px²",
    "m": "ade, fde: m; nll: nats of a density per m²",
}
_CURVE = [f"coverage_{level}" for level in LEVELS if level != 90]

Summary = dict[str, Any]


def overview(result: StageResult) -> Summary:
    """One stage's protocol, counts and overall metrics. With nothing scored, it has only the first two."""
    total = result.tally.slices.get("all", {}).get("")
    windows = total.count if total else 0
    summary: Summary = {
        "metric": result.metric,
        "unit": result.unit,
        "units": _UNITS[result.unit],
        "horizon": result.horizon,
        "step": result.step,
        "stride": 1,
        "modes": result.modes,
        "predictions": windows + result.unscored.total(),
        "windows": windows,
        "tracks": result.tracks,
        "unscored": dict(result.unscored.most_common()),
        "verdict": UNDECIDED,
    }
    if total:
        summary |= figures(total, result.metric)
        summary |= {f"{name}_interval": total.interval(f"{OURS}.{name}") for name in _means(total, OURS)}
        summary["verdict"] = summary[CONSTANT_VELOCITY]["verdict"]
        summary[CONSTANT_VELOCITY]["observed"] = result.velocity_span
        summary["likeliest"] = _means(total, "likeliest")
        for who, part in ((OURS, summary), *((name, summary[name]) for name in BASELINES)):
            if "coverage_90" in part:
                part["calibration"] = {str(each): total.mean(f"{who}.coverage_{each}") for each in LEVELS}
    return summary


def details(result: StageResult) -> Summary:
    """Its metrics by slice, its comparison with another predictor, and its worst cases."""
    slices, summary = result.tally.slices, Summary()
    for kind in (kind for kind in SLICES if kind in slices):
        metric = result.metric.partition("_")[0] if kind == "horizon" else result.metric
        summary[f"by_{kind}"] = {
            name: figures(sums, metric) for name, sums in _ordered(kind, slices[kind]).items()
        }
    if result.rival:
        shared = slices.get("against", {}).get("")
        classes = _ordered("class", slices.get("against_class", {}))
        summary["against"] = {
            "name": result.rival,
            "modes": result.shared_modes,
            "unmatched": dict((+result.unmatched).most_common()),
            **(_comparison(shared, result.metric) if shared else {"windows": 0, "verdict": UNDECIDED}),
            "by_class": {name: _comparison(sums, result.metric) for name, sums in classes.items()},
        }
    total = slices.get("all", {}).get("")
    groups = {"all": figures(total, result.metric), **_classes_and_ranges(summary)} if total else {}
    summary["far_worse"] = list(far_worse(result.metric, groups, BASELINES))
    shown = ("bag", "stamp", "id", "label", "model", "error")
    return summary | {"worst": [{key: case[key] for key in shown if key in case} for case in result.worst]}


def figures(sums: Sums, metric: str) -> Summary:
    """One slice's metrics, with each baseline's on the same cases."""
    return {
        "windows": sums.count,
        **_side(sums, OURS, metric),
        f"{metric}_interval": sums.interval(f"{OURS}.{metric}"),
        **{who: _side(sums, who, metric) | _contrast(sums, who, metric) for who in BASELINES},
    }


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every single value under its dotted key. An interval's ends are `low` and `high`."""
    for key, value in values.items():
        if isinstance(value, tuple):
            yield from zip((f"{prefix}{key}.low", f"{prefix}{key}.high"), value, strict=True)
        elif isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        elif value is not None and not isinstance(value, list):
            yield prefix + key, value


def _classes_and_ranges(summary: Summary) -> dict[str, Summary]:
    """These slices by name. Without a calibration, a box's height stands in for its range."""
    known = summary["by_range"].keys() - {UNKNOWN}
    kinds = "class", "range" if known else "height"
    return {
        f"{kind} {name}": each
        for kind in kinds
        if len(slices := summary.get(f"by_{kind}", {})) > 1
        for name, each in slices.items()
    }


def _side(sums: Sums, who: str, metric: str) -> dict[str, float]:
    """One predictor's means, and the worst hundredth of the verdict's metric."""
    histogram = sums.histograms.get(f"{who}.{metric}")
    return _means(sums, who, metric) | ({} if histogram is None else {TAIL: worst_hundredth(histogram)})


def _means(sums: Sums, who: str, metric: str = "") -> dict[str, float]:
    """`mse` repeats another metric, so it is kept only for the slices by horizon, which use it."""
    names = [column.partition(".")[2] for column in sums.columns if column.startswith(f"{who}.")]
    return {
        name: sums.mean(f"{who}.{name}") for name in names if name == metric or name not in (*_CURVE, "mse")
    }


def _contrast(sums: Sums, who: str, metric: str) -> Summary:
    """Our error against another predictor's. The difference is paired, which narrows its interval."""
    ours, theirs = (sums.mean(f"{each}.{metric}") for each in (OURS, who))
    interval, verdict = sums.interval(f"{OURS}.{metric}", minus=f"{who}.{metric}"), UNDECIDED
    # One track that flies off widens the interval until it holds 0, so the interval cannot judge this.
    if is_far_worse(ours, theirs):
        verdict = WORSE
    elif interval and sums.groups >= LEAST_TRACKS and differs(ours, theirs):
        verdict = BETTER if interval[1] < 0 else WORSE if interval[0] > 0 else UNDECIDED
    return {
        "difference": ours - theirs,
        "difference_interval": interval,
        "ratio": ratio(ours, theirs),
        "verdict": verdict,
    }


def _comparison(sums: Sums, metric: str) -> Summary:
    sides = {who: _side(sums, who, metric) for who in (OURS, THEIRS)}
    return {"windows": sums.count, **sides, **_contrast(sums, THEIRS, metric)}


def _ordered(kind: str, slices: dict[str, Sums]) -> dict[str, Sums]:
    if kind in BINS:
        return {name: slices[name] for name in bin_names(kind) if name in slices}
    return dict(sorted(slices.items(), key=lambda item: (-item[1].count, item[0] * (kind != "horizon"))))
