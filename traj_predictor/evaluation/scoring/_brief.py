"""The result of an evaluation in a few lines, for `evaluate --brief`."""

from collections.abc import Iterator, Mapping

from traj_predictor.core.predictions import KALMAN
from traj_predictor.evaluation.scoring import _risk, text
from traj_predictor.evaluation.scoring.protocols import CONSTANT_VELOCITY
from traj_predictor.evaluation.scoring.results import OURS, THEIRS
from traj_predictor.evaluation.scoring.summary import Summary

_ERRORS = {"ADE": "mean distance from the true path", "MSE": "mean squared error of the box corners"}


def brief_lines(summary: Mapping[str, Summary]) -> Iterator[str]:
    """For each stage, its error and one line per baseline."""
    yield from text.bag_notes(summary)
    for stage, metrics in summary.items():
        if stage == "risk":
            yield f"{_risk.TITLE}, {_risk.headline(metrics)}"
            continue
        if not metrics["windows"]:
            _, words, reasons = next(text.verdicts(metrics))
            yield f"{text.TITLES[stage]}: {words.lower()} ({reasons})"
            continue
        name, unit = text.metric_name(metrics)
        yield (
            f"{text.TITLES[stage]}, {metrics['horizon']:g} s ahead, {metrics['tracks']} tracks: "
            f"{_ERRORS[name]} ({name})"
        )
        sides = [(metrics, metrics[baseline]) for baseline in (CONSTANT_VELOCITY, KALMAN)]
        if against := metrics.get("against"):
            sides.append((against.get(OURS), against.get(THEIRS)))
        for (_, words, reasons), (ours, theirs) in zip(text.verdicts(metrics), sides, strict=True):
            key = metrics["metric"]
            yield f"  {words}: {_compared(ours[key], theirs[key], unit) if ours else reasons}"
        yield from (f"  {words} ({evidence})" for words, evidence in text._far_worse_lines(metrics))


def _compared(ours: float, theirs: float, unit: str) -> str:
    errors = f"{text.number(ours)} against {text.number(theirs)} {unit}"
    percent = round(100 * (ours / theirs - 1)) if theirs > 1e-9 else 0
    return f"{errors}, {abs(percent)} % {'lower' if percent < 0 else 'higher'}" if percent else errors
