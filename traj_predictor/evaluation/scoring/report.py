"""An evaluation as a page: the verdict, plots, and the worst cases on their camera images."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Pixels
from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.files import whole_output
from traj_predictor.core.predictions import KALMAN
from traj_predictor.evaluation._breakdown import TAIL
from traj_predictor.evaluation.scoring import _risk, text
from traj_predictor.evaluation.scoring.fleet import Evaluation
from traj_predictor.evaluation.scoring.protocols import CONSTANT_VELOCITY, LEVELS
from traj_predictor.evaluation.scoring.results import OURS, Case
from traj_predictor.evaluation.scoring.summary import SLICES, WORSE, Summary
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.images import read_image
from traj_predictor.stages.image_queue import NEAR_ENOUGH_TO_SHOW
from traj_predictor.viz import report_cases, report_plots
from traj_predictor.viz._risk_plots import reliability_chart
from traj_predictor.viz.report_page import Picture, Section, report_page

_log = logging.getLogger(__name__)
_LAG = 2_000_000_000  # ns by which an image and its tracks may be recorded apart
_MOST_BARS = 6

_Images = dict[tuple[str, int], Pixels]
"""By bag and stamp."""


def write_report(path: Path, evaluation: Evaluation, summary: Mapping[str, Summary]) -> None:
    """`summary` is the evaluation's."""
    cases = [case for result in evaluation.stages.values() for case in result.worst]
    images: _Images = {}
    for bag in dict.fromkeys(case["bag"] for case in cases):
        try:
            images |= _images(
                bag, evaluation.image_topics[bag], [each for each in cases if each["bag"] == bag]
            )
        except InputError as error:
            _log.warning("the worst cases are drawn without their images: %s", error)
    several = len(evaluation.warnings) > 1
    sections = [
        Section(
            title=f"{text.TITLES[stage]} ({', '.join(metrics.get('by_model', [stage]))})",
            terms=text.terms(metrics),
            verdicts=[*text.verdicts(metrics), *((WORSE, *each) for each in text._far_worse_lines(metrics))],
            omissions=list(text.omissions(metrics)),
            plots=list(_plots(metrics)) if metrics["windows"] else [],
            cases=[_case_panel(case, metrics, images, several) for case in evaluation.stages[stage].worst],
            tables=[*text.overall(metrics), *text.sliced(metrics)],
        )
        for stage, metrics in summary.items()
        if stage in evaluation.stages
    ]
    sections += [_risk_section(summary["risk"])] if "risk" in summary else []
    page = report_page(sections, list(text.bag_notes(summary)), evaluation.warnings)
    with whole_output(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _risk_section(metrics: Summary) -> Section:
    plots = []
    if metrics["cases"]:
        chart = reliability_chart({"predictor": metrics["reliability"]}, "svg")
        plots.append(Picture("Reliability of the risk", [report_plots.encoded(chart, "svg+xml")]))
    omissions = list(_risk.omissions(metrics))
    return Section(_risk.TITLE, _risk.headline(metrics), [], omissions, plots, [], _risk.tables(metrics))


def _plots(metrics: Summary) -> Iterator[Picture]:
    name, unit = text.metric_name(metrics)
    axis, horizons = f"{name} [{unit}]", metrics["by_horizon"]
    seconds = [float(key.split()[0]) for key in horizons]
    yield Picture(
        f"{name} by horizon", [report_plots.by_horizon(seconds, _series(horizons, name.lower()), axis)]
    )
    for kind in (kind for kind in SLICES if kind != "horizon"):
        slices = dict(list(metrics.get(f"by_{kind}", {}).items())[:_MOST_BARS])
        if len(slices) > 1:
            counts, errors = [each["windows"] for each in slices.values()], _series(slices, metrics["metric"])
            title = f"{name} by {kind.replace('_', ' ')}"
            yield Picture(title, [report_plots.by_slice(list(slices), counts, errors, axis)])
            if kind in text._TAIL_SLICES:
                bars = report_plots.by_slice(list(slices), counts, _series(slices, TAIL), axis)
                yield Picture(f"Worst hundredth's {title}", [bars])
    held = {
        text.HEADS[who]: [100 * share for share in side["calibration"].values()]
        for who, side in ((OURS, metrics), (KALMAN, metrics[KALMAN]))
    }
    yield Picture(f"Calibration at {metrics['horizon']:g} s", [report_plots.calibration(LEVELS, held)])


def _series(slices: Mapping[str, Summary], metric: str) -> report_plots.Series:
    return {
        head: [(each if who == OURS else each[who])[metric] for each in slices.values()]
        for who, head in text.HEADS.items()
    }


def _case_panel(case: Case, metrics: Summary, images: _Images, several: bool) -> Picture:
    names = ("past", "truth", OURS, "modes", CONSTANT_VELOCITY)
    paths = report_cases.Paths(*(np.array(case["paths"][name]) for name in names))
    pixels = images.get((case["bag"], case["stamp"]))
    if case["picture"]:
        drawn = [report_cases.box_case(paths, case["picture"], pixels)]
    else:
        drawn = [
            report_cases.ground_case(paths),
            *([] if pixels is None else [report_cases.snapshot(pixels)]),
        ]
    name, unit = text.metric_name(metrics)
    seconds, nanoseconds = divmod(case["stamp"], 10**9)
    about = f"by {case['model']}, in the frame {case['frame']}" + ", a new track" * case["young"]
    lines = [f"stamp {seconds}.{nanoseconds:09d}", about, *[case["bag"]] * several]
    return Picture(f"{case['label']} {case['id']}: {name} {text.number(case['error'])} {unit}", drawn, lines)


def _images(bag: str, topic: str, cases: list[Case]) -> _Images:
    """The image nearest to each case's stamp, where one is near enough. The bag is read again for them."""
    images: _Images = {}
    if not topic:
        return images
    offsets = dict.fromkeys((case["stamp"] for case in cases), NEAR_ENOUGH_TO_SHOW)
    end = max(case["received"] for case in cases) + _LAG
    with BagReader(Path(bag)) as reader:
        for recorded in reader.messages([topic]):
            if recorded.time > end:
                break
            for stamp in {case["stamp"] for case in cases if abs(case["received"] - recorded.time) < _LAG}:
                with suppress(MessageError, AttributeError):  # the replay has reported those that it needed
                    image = read_image(recorded.message())
                    if (offset := abs((image.stamp or recorded.time) - stamp)) < offsets[stamp]:
                        images[bag, stamp], offsets[stamp] = image.decode(), offset
    return images
