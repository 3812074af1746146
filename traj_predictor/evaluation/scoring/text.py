"""A summary in words and rows of text, for the terminal and the report alike."""

from collections.abc import Iterator, Mapping

from traj_predictor.core.predictions import KALMAN
from traj_predictor.evaluation._breakdown import TAIL, is_far_worse, ratio
from traj_predictor.evaluation.scoring.protocols import BASELINES, CONSTANT_VELOCITY
from traj_predictor.evaluation.scoring.results import OURS, THEIRS
from traj_predictor.evaluation.scoring.rival import MISMATCHES
from traj_predictor.evaluation.scoring.summary import BETTER, LEAST_TRACKS, SLICES, WORSE, Summary
from traj_predictor.evaluation.scoring.timeline import REASONS

TITLES = {"box": "Boxes", "agent": "Trajectories", "heatmap": "Heatmaps"}
_BASELINES = {
    CONSTANT_VELOCITY: "constant velocity",
    KALMAN: "the Kalman filter",
    "without_odometry": "ours without odometry",
}
HEADS = {OURS: "Predictor", CONSTANT_VELOCITY: "Constant velocity", KALMAN: "Kalman"}
_TAIL_SLICES = ("class", "range")
_METRICS = {
    "mse_05": "MSE to 0.5 s [{unit}²]",
    "mse_10": "MSE to 1 s [{unit}²]",
    "mse_15": "MSE to 1.5 s [{unit}²]",
    "c_mse": "MSE of the centre [{unit}²]",
    "cf_mse": "MSE of the last centre [{unit}²]",
    "ade": "ADE [{unit}]",
    "fde": "FDE [{unit}]",
    "min_ade": "ADE, best of {modes} [{unit}]",
    "min_fde": "FDE, best of {modes} [{unit}]",
    "miss_rate": "Miss rate, best of {modes}",
    TAIL: "{metric} of the worst hundredth [{metric_unit}]",
    "nll": "Negative log-likelihood",
    "coverage_90": "Truth in the 90 % region",
}


Table = tuple[list[str], list[list[str]]]
"""A heading, and rows."""


def number(value: float | None) -> str:
    """Three significant digits, or all digits before the decimal point."""
    if value is None:
        return "-"
    digits = 0 if abs(value) >= 99.95 else 1 if abs(value) >= 9.995 else 2 if abs(value) >= 0.9995 else 3
    return f"{round(value, digits) + 0.0:.{digits}f}"


def metric_name(figures: Summary) -> tuple[str, str]:
    """The name and the unit of the metric that a stage's verdicts use."""
    return ("ADE", figures["unit"]) if figures["metric"] == "ade" else ("MSE", f"{figures['unit']}²")


def terms(figures: Summary) -> str:
    """What was scored."""
    modes = f"up to {figures['modes']} modes" if figures["modes"] > 1 else "one mode"
    return (
        f"{figures['windows']} of {figures['predictions']} predictions scored on {figures['tracks']} tracks, "
        f"{figures['horizon']:g} s ahead, with {modes}"
    )


def verdicts(figures: Summary) -> Iterator[tuple[str, str, str]]:
    """For each baseline and any other predictor: the verdict, the verdict in words, and its evidence."""
    if not figures["windows"]:
        shorter = "; try a shorter --horizon" * (figures["metric"] == "ade")
        yield figures["verdict"], "Nothing could be scored", counted(figures["unscored"], REASONS) + shorter
        return
    metric = figures["metric"]
    for who in BASELINES:
        yield _verdict(figures, figures[who], _BASELINES[who], figures[metric], figures[who][metric])
    if (comparison := figures.get("against")) and comparison["windows"]:
        verdict, words, evidence = _verdict(
            figures, comparison, comparison["name"], comparison[OURS][metric], comparison[THEIRS][metric]
        )
        yield verdict, words, f"{evidence}; on the {comparison['windows']} predictions that both made"
    elif comparison:
        yield (
            comparison["verdict"],
            f"Not compared with {comparison['name']}",
            counted(comparison["unmatched"], MISMATCHES),
        )


def overall(figures: Summary) -> Iterator[Table]:
    """Every metric, for the predictor and the baselines, and then against another predictor."""
    if figures["windows"]:
        sides = {head: figures if who == OURS else figures[who] for who, head in HEADS.items()}
        yield _side_by_side("All scored predictions", sides, figures, figures["modes"])
    if (comparison := figures.get("against")) and comparison["windows"]:
        sides = {HEADS[OURS]: comparison[OURS], comparison["name"]: comparison[THEIRS]}
        yield _side_by_side("Predictions that both made", sides, figures, comparison["modes"])


def sliced(figures: Summary) -> Iterator[Table]:
    """The verdict's metric by each kind of slice that has several values, and some worst hundredths."""
    name, unit = metric_name(figures)
    for kind in (*SLICES, "bag"):
        slices = {key: each for key, each in figures.get(f"by_{kind}", {}).items() if each["windows"]}
        if len(slices) > 1:
            metric = name.lower() if kind == "horizon" else figures["metric"]
            rows = [
                [
                    key,
                    str(each["windows"]),
                    *(number(side[metric]) for side in (each, each[CONSTANT_VELOCITY], each[KALMAN])),
                    each[CONSTANT_VELOCITY]["verdict"],
                ]
                for key, each in slices.items()
            ]
            title = f"{name} [{unit}] by {kind.replace('_', ' ')}"
            yield [title, "Scored", *HEADS.values(), "Verdict"], rows
            if kind in _TAIL_SLICES:
                rows = [
                    [key, *(number(side[TAIL]) for side in (each, each[CONSTANT_VELOCITY], each[KALMAN]))]
                    for key, each in slices.items()
                ]
                yield [f"Worst hundredth's {title}", *HEADS.values()], rows


def omissions(figures: Summary) -> Iterator[str]:
    """What was not scored or not compared, and why."""
    if figures["unscored"] and figures["windows"]:
        yield f"Not scored: {counted(figures['unscored'], REASONS)}."
    if (comparison := figures.get("against")) and comparison["unmatched"] and comparison["windows"]:
        yield f"Not compared with {comparison['name']}: {counted(comparison['unmatched'], MISMATCHES)}."


def bag_notes(summary: Mapping[str, Summary]) -> Iterator[str]:
    """A line for each bag that the metrics do not cover in full."""
    metrics = next(iter(summary.values()))
    for bag, damage in metrics["partial_bags"].items():
        yield f"The results are partial: in {bag}, {'; '.join(damage)}."
    for bag, reason in metrics["failed_bags"].items():
        yield f"The results leave out {bag}: {reason}."


def counted(counts: Mapping[str, int], reasons: Mapping[str, str]) -> str:
    """Counts by reason, in words."""
    return "; ".join(f"{count} because {reasons[reason]}" for reason, count in counts.items())


def _far_worse_lines(metrics: Summary) -> Iterator[tuple[str, str]]:
    """In words, with its evidence: what is far worse than a baseline, and is not in the verdicts.

    A group that is far worse than several baselines is named once.
    """
    entries: dict[str, Summary] = {}
    for each in metrics["far_worse"]:
        if each["group"] != "all" or each["metric"] == TAIL:
            entries.setdefault(each["group"], each)
    return map(_far_worse_words, entries.values())


def _far_worse_words(entry: Summary) -> tuple[str, str]:
    group = f"the worst hundredth of {entry['group']}" if entry["metric"] == TAIL else entry["group"]
    return (
        f"Far worse than {_BASELINES[entry['baseline']]}: {group}",
        f"{number(entry[OURS])} against {number(entry[THEIRS])}{_times(entry[OURS], entry[THEIRS])}; "
        f"the group has {entry['windows']} windows",
    )


def _times(ours: float, theirs: float) -> str:
    factor = ratio(ours, theirs)
    return f", {factor:.1f} times as much" if factor else ""


def _verdict(
    metrics: Summary, contrast: Summary, name: str, ours: float, theirs: float
) -> tuple[str, str, str]:
    verdict, (metric, unit) = contrast["verdict"], metric_name(metrics)
    words = {BETTER: "Better than", WORSE: "Worse than"}.get(verdict, "No clear difference from")
    evidence = f"{metric} {number(ours)} against {number(theirs)} {unit}"
    if is_far_worse(ours, theirs):
        words, evidence = "Far worse than", evidence + _times(ours, theirs)
    elif metrics["tracks"] < LEAST_TRACKS:
        words = f"Too few tracks (under {LEAST_TRACKS}) for a verdict against"
    if interval := contrast["difference_interval"]:
        evidence += f"; 95 % interval of the difference: {number(interval[0])} to {number(interval[1])}"
    return verdict, f"{words} {name}", evidence


def _side_by_side(title: str, sides: Mapping[str, Summary], stage: Summary, modes: int) -> Table:
    first, (metric, metric_unit) = next(iter(sides.values())), metric_name(stage)
    terms = {"unit": stage["unit"], "modes": modes, "metric": metric, "metric_unit": metric_unit}
    rows = [
        [name.format(**terms), *(number(side.get(key)) for side in sides.values())]
        for key, name in _METRICS.items()
        if key in first and not (modes == 1 and key.startswith("min_"))
    ]
    return [title, *sides], rows
