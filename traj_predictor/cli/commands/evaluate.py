"""Score the stages on your own bags, against constant velocity and the Kalman filter.

A track's later positions are the truth, so no labels are needed. The exit status is 1 if a threshold is not
met, 2 if nothing could be scored, and 3 if some of several bags could not.
"""

import argparse
import importlib.util
import json
import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from traj_predictor.cli.options import add_replay_options, key_and_value, positive, replay_settings
from traj_predictor.cli.tables import table
from traj_predictor.core.errors import InputError
from traj_predictor.core.files import check_outputs
from traj_predictor.core.text import printable

if TYPE_CHECKING:
    from traj_predictor.evaluation.scoring.bag_scores import Job
    from traj_predictor.evaluation.scoring.fleet import Evaluation

_log = logging.getLogger(__name__)
_THRESHOLD_FAILED, _BAG_FAILED = 1, 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bags", type=Path, nargs="+", metavar="BAG", help="a ROS 2 bag: its folder, or a .mcap or .db3 file"
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON object per stage")
    form.add_argument(
        "--brief",
        action="store_true",
        help="print only whether each stage beats the baselines, without tables",
    )
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write a page with plots and cases")
    parser.add_argument(
        "--against",
        action="append",
        default=[],
        metavar="WHAT",
        help="also compare with a bundle, `kalman`, `lane-following`, a /topic of predictions in the bag, or "
        "`recorded` for all such topics; may be repeated for other stages",
    )
    parser.add_argument(
        "--horizon", metavar="SECONDS", help="how far paths on the ground are scored (scoring.horizon: 3)"
    )
    for option, side in (("--max", "above"), ("--min", "below")):
        parser.add_argument(
            option,
            action="append",
            default=[],
            type=key_and_value,
            metavar="KEY=VALUE",
            help=f"exit with 1 if a metric of --json, such as box.mse_15, is {side} this; may be repeated",
        )
    add_replay_options(parser)
    fleet = parser.add_argument_group("many bags")
    where = fleet.add_mutually_exclusive_group()
    where.add_argument("--workers", type=positive(int), metavar="N", help="processes (default: one per core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers see the bags")
    kept = fleet.add_mutually_exclusive_group()
    kept.add_argument(
        "--cache",
        type=Path,
        metavar="FOLDER",
        help="stores each bag's result, so that a run can resume (default: ~/.cache/traj_predictor/scores)",
    )
    kept.add_argument("--no-cache", action="store_true", help="do not read or store cached results")


def run(arguments: argparse.Namespace) -> int:
    from traj_predictor.evaluation.scoring.thresholds import Threshold

    job = _job(arguments)
    thresholds = [Threshold.parse(*pair, upper=True) for pair in arguments.max]
    thresholds += [Threshold.parse(*pair, upper=False) for pair in arguments.min]
    _check(arguments, job)
    evaluation = _evaluated(arguments, job)
    for bag, warnings in evaluation.warnings.items():
        for line in warnings:
            _log.warning("%s", printable(f"{bag}: {line}" if len(arguments.bags) > 1 else line))
    summary = evaluation.summary()
    _check_scored({stage: summary[stage] for stage in evaluation.stages})
    as_text = _brief if arguments.brief else _text
    _print(json.dumps(summary, allow_nan=False) if arguments.json else as_text(summary))
    if arguments.report:
        from traj_predictor.evaluation.scoring.report import write_report

        write_report(arguments.report, evaluation, summary)
        _print(f"wrote {arguments.report}", sys.stderr if arguments.json else None)
    failures = [failure for threshold in thresholds if (failure := threshold.failure(summary))]
    for failure in failures:
        _log.error("threshold not met: %s", failure)
    return _THRESHOLD_FAILED if failures else _BAG_FAILED if evaluation.failed else 0


def _print(text: str, stream: TextIO | None = None) -> None:
    """A reader that stops early, as `head` does, must not prevent the report or change the exit status."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), (stream or sys.stdout).fileno())


def _job(arguments: argparse.Namespace) -> "Job":
    from traj_predictor.evaluation.scoring.against import Against
    from traj_predictor.evaluation.scoring.bag_scores import Job

    horizon = [] if arguments.horizon is None else [("scoring.horizon", arguments.horizon)]
    settings = replay_settings(arguments, arguments.set + horizon)
    return Job(settings, tuple(arguments.stages), dict(arguments.topic), Against.parse(arguments.against))


def _check(arguments: argparse.Namespace, job: "Job") -> None:
    """Refuse now what would otherwise fail after hours of work."""
    bags = [bag.parent if bag.name == "metadata.yaml" else bag for bag in arguments.bags]
    bundles = [path for path in map(Path, job.models) if path.is_dir()]
    lanes = Path(job.settings.map.file) if job.settings.map.file else None
    check_outputs([arguments.report], [*bags, *bundles, arguments.params, lanes])
    if arguments.report:
        _require("report", "--report", "jinja2", "matplotlib")
        folder = next(each for each in arguments.report.resolve().parents if each.exists())
        if arguments.report.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(
                f"cannot write {arguments.report}: give a file in a folder that you may write to"
            )
    if arguments.scheduler:
        _require("fleet", "--scheduler", "distributed")
    elif len(bags) > 1 and arguments.workers != 1:
        _require("fleet", "scoring several bags at once, rather than with --workers 1,", "distributed")


def _require(extra: str, purpose: str, *modules: str) -> None:
    if missing := [module for module in modules if importlib.util.find_spec(module) is None]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}: in the checkout, run `pip install '.[{extra}]'`"
        )


def _evaluated(arguments: argparse.Namespace, job: "Job") -> "Evaluation":
    from traj_predictor.evaluation.scoring.bag_scores import score_bag
    from traj_predictor.evaluation.scoring.fleet import Evaluation, evaluate_fleet
    from traj_predictor.evaluation.scoring.store import default_folder

    if len(arguments.bags) == 1 and not arguments.scheduler and not arguments.cache:
        evaluation = Evaluation()
        evaluation.add(str(arguments.bags[0]), score_bag(arguments.bags[0], job))
        return evaluation
    cache = None if arguments.no_cache else arguments.cache or default_folder()
    evaluation = evaluate_fleet(arguments.bags, job, cache, arguments.workers, arguments.scheduler)
    if not evaluation.stages:
        raise InputError(f"no bag could be scored: {next(iter(evaluation.failed.values()))}")
    return evaluation


def _check_scored(summary: dict[str, Any]) -> None:
    from traj_predictor.evaluation.scoring.text import verdicts

    if not any(metrics["windows"] for metrics in summary.values()):
        reasons = "; ".join(f"{stage}: {next(verdicts(metrics))[2]}" for stage, metrics in summary.items())
        raise InputError(f"no prediction could be scored ({reasons})")


def _text(summary: dict[str, Any]) -> str:
    from traj_predictor.evaluation.scoring import _risk, text

    blocks, verdicts = [], []
    for stage, metrics in summary.items():
        if stage == "risk":
            blocks += [
                f"{stage}: {_risk.headline(metrics)}",
                *(table(*each) for each in _risk.tables(metrics)),
            ]
            blocks += _risk.omissions(metrics)
            continue
        blocks.append(f"{stage}: {text.terms(metrics)}")
        blocks += [table(*each) for each in (*text.overall(metrics), *text.sliced(metrics))]
        blocks += map(printable, text.omissions(metrics))
        verdicts += [f"{stage}: {words} ({evidence})" for _, words, evidence in text.verdicts(metrics)]
        verdicts += [f"{stage}: {words} ({evidence})" for words, evidence in text._far_worse_lines(metrics)]
    # The verdicts come last, where a terminal leaves them in view.
    return "\n\n".join([*blocks, "\n".join(map(printable, [*text.bag_notes(summary), *verdicts]))])


def _brief(summary: dict[str, Any]) -> str:
    from traj_predictor.evaluation.scoring._brief import brief_lines

    return "\n".join(map(printable, brief_lines(summary)))
