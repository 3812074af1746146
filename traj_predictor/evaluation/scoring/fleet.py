"""Many bags: in parallel, each on its own, and added up in a fixed order."""

import logging
import os
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from tqdm import tqdm

from traj_predictor.core.errors import InputError
from traj_predictor.evaluation.scoring import store
from traj_predictor.evaluation.scoring._risk import Outcomes, risk_summary
from traj_predictor.evaluation.scoring.bag_scores import BagResult, Job, score_bag
from traj_predictor.evaluation.scoring.results import StageResult
from traj_predictor.evaluation.scoring.summary import Summary, details, figures, overview
from traj_predictor.io.bags.reader import METADATA
from traj_predictor.pipeline.setup import STAGE_INPUTS

_log = logging.getLogger(__name__)

Outcome = bytes | str
"""A bag's packed result, or why there is none."""


@dataclass
class Evaluation:
    """The results of a run's bags together."""

    stages: dict[str, StageResult] = field(default_factory=dict)
    by_bag: dict[str, dict[str, Summary]] = field(default_factory=dict)  # by stage, then by bag
    failed: dict[str, str] = field(default_factory=dict)  # the reason by bag
    partial: dict[str, list[str]] = field(default_factory=dict)  # the damage by bag
    warnings: dict[str, list[str]] = field(default_factory=dict)  # for each bag that was scored
    image_topics: dict[str, str] = field(default_factory=dict)
    risks: list[Outcomes] = field(default_factory=list)  # of each bag, if that stage ran

    def add(self, bag: str, result: BagResult) -> None:
        """Take in one bag's result."""
        self.warnings[bag], self.image_topics[bag] = result.warnings, result.image_topic
        self.risks += [result.risk] if result.risk else []
        if result.damage:
            self.partial[bag] = result.damage
        for stage, each in result.stages.items():
            self.stages.setdefault(stage, each.emptied()).merge(each, bag)
            total = each.tally.slices.get("all", {}).get("")
            self.by_bag.setdefault(stage, {})[bag] = figures(total, each.metric) if total else {"windows": 0}

    def summary(self) -> dict[str, Summary]:
        """What `--json` prints."""
        bags = {"partial_bags": self.partial, "failed_bags": self.failed}
        return {
            stage: overview(result) | details(result) | {"by_bag": self.by_bag[stage], **bags}
            for stage in STAGE_INPUTS
            if (result := self.stages.get(stage))
        } | ({"risk": risk_summary(self.risks) | bags} if self.risks else {})


def evaluate_fleet(
    bags: Sequence[Path], job: Job, cache: Path | None, workers: int | None, scheduler: str | None
) -> Evaluation:
    """Score the bags of which `cache` has no result: on a scheduler, or else with `workers` processes."""
    bags = _each_once(bags)
    kept = store.Store(cache, job) if cache else None
    places = {bag: kept.place(bag) for bag in bags} if kept else {}
    outcomes: dict[Path, Outcome] = {
        bag: data for bag, place in places.items() if (data := store.load(place))
    }
    if outcomes:
        _log.info(
            "%d of %d bags were scored before: their results are in %s", len(outcomes), len(bags), cache
        )
    left = [bag for bag in bags if bag not in outcomes]
    with closing(_outcomes(left, job, workers, scheduler)) as fresh:
        for bag, outcome in tqdm(fresh, "bags", len(left), leave=False, disable=None):
            outcomes[bag] = outcome
            if isinstance(outcome, str):
                _log.warning("left out %s: %s", bag, outcome)
            elif kept:
                store.keep(places[bag], outcome)
    evaluation = Evaluation()
    for bag in bags:
        outcome = outcomes.pop(bag)
        if isinstance(outcome, str):
            evaluation.failed[str(bag)] = outcome
        else:
            evaluation.add(str(bag), store.unpacked(outcome))
    return evaluation


def attempt(bag: Path, job: Job) -> Outcome:
    """Score one bag. Whatever is wrong with it must not stop the others."""
    try:
        return store.packed(score_bag(bag, job, progress=False))
    except (InputError, OSError) as error:
        return str(error)
    except Exception as error:
        _log.exception("scoring %s failed", bag)
        return f"a bug, please report it: {error!r}"


def _each_once(paths: Sequence[Path]) -> list[Path]:
    """Sorted, without the files of a bag whose folder or metadata is given too, as `bag/*` does."""
    bags = {bag.resolve(): bag for bag in (path.parent if path.name == METADATA else path for path in paths)}
    return [bag for real, bag in sorted(bags.items()) if not (real.is_file() and real.parent in bags)]


def _outcomes(
    bags: list[Path], job: Job, workers: int | None, scheduler: str | None
) -> Generator[tuple[Path, Outcome], None, None]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(workers or cores, len(bags))
    if workers > 1 or (bags and scheduler):
        from traj_predictor.evaluation.scoring.cluster import on_dask

        yield from on_dask(attempt, bags, job, workers, scheduler)
    else:
        yield from ((bag, attempt(bag, job)) for bag in bags)
