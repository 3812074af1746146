"""Scoring one bag."""

import heapq
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.core.predictions import KALMAN, GroundPredictions
from traj_predictor.core.schema import updated
from traj_predictor.evaluation._lane_following import LaneFollower
from traj_predictor.evaluation.scoring._risk import Outcomes, RiskScorer
from traj_predictor.evaluation.scoring.against import Against, recorded_predictions
from traj_predictor.evaluation.scoring.forecast import Published
from traj_predictor.evaluation.scoring.results import StageResult
from traj_predictor.evaluation.scoring.scorer import Scorer
from traj_predictor.features.social_stage.windows import FUTURE_TIMES
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import model_names

_MODES = 6


@dataclass(frozen=True)
class Job:
    """How every bag of a run is scored."""

    settings: Settings
    stages: tuple[str, ...] = ()  # none stands for all that a bag can feed
    topics: Mapping[str, str] = field(default_factory=dict)
    against: Against = Against()

    @property
    def models(self) -> list[str]:
        """The bundles that may run, by name or folder."""
        pairs = (*model_names(self.settings).items(), *self.against.models)
        return [model for _, model in pairs if model != KALMAN]


@dataclass(frozen=True)
class BagResult:
    """One bag's scores."""

    stages: dict[str, StageResult]
    warnings: list[str]
    damage: list[str]  # what was lost of a partial bag
    image_topic: str  # empty if there is none
    risk: Outcomes | None = None  # if that stage ran


def score_bag(path: Path, job: Job, *, progress: bool = True) -> BagResult:
    """Replay the bag, and score all that its stages predict."""
    with ExitStack() as stack:
        # Each stream has its own reader, since a reader has one place in its file.
        def reader() -> BagReader:
            return stack.enter_context(BagReader(path))

        bag = reader()
        replay = Replay(bag, job.settings, job.stages, job.topics)
        replayed, recorded = job.against.replayed, job.against.recorded(bag)
        for stage, name in replayed.items():
            if name != KALMAN and stage not in replay.stages:
                raise InputError(f"--against {name} is for the {stage} stage, which does not run on {path}")
        streams: list[Iterator[tuple[int, bool, Any]]] = [
            ((time, False, event) for time, event in _events(replay, progress))
        ]
        if replayed:
            stages = ["box"] if list(replayed) == ["box"] else job.stages
            # Bundles are named outright, or `models: open` would replace the rival's too.
            theirs = model_names(job.settings) | dict(job.against.models) | {"models": "default"}
            follower = {"agent": partial(LaneFollower, job.settings, replay.lanes)}
            builders = follower if job.against.lane_following else None
            other = Replay(reader(), updated(job.settings, theirs), stages, job.topics, builders=builders)
            streams.append(_other_predictions(_events(other, progress=False), replayed))
        if recorded:
            predictions = recorded_predictions(reader(), list(recorded.values()), job.settings, replay.health)
            streams.append(_other_predictions(predictions, recorded))
        scorer = Scorer(job.settings, replayed | recorded)
        risk = RiskScorer(job.settings.risk) if "risk" in replay.stages else None
        for time, is_other, event in heapq.merge(*streams, key=lambda each: each[0]):
            if is_other:
                scorer.add_rival(event, time)
            else:
                scorer.add(event, time)
                if risk:
                    risk.add(event, time)
        results, warnings = scorer.finish(), replay.health.summary()
        if not results:
            raise InputError("; ".join([f"no message in {path} gave a prediction", *warnings]))
        if (replayed or recorded) and not any(result.rival for result in results.values()):
            names = ", ".join(replayed | recorded)
            raise InputError(f"--against is for the {names} stage, which predicted nothing in {path}")
        return BagResult(
            results, warnings, bag.damage, replay.topics.get("image", ""), risk.finish() if risk else None
        )


def _events(replay: Replay, progress: bool) -> Iterator[tuple[int, object]]:
    """Past the trajectories' own horizon, the paths for Autoware are scored: the six likeliest."""
    horizon = replay.settings.scoring.horizon
    for time, event in replay.events(progress=progress):
        if isinstance(event, GroundPredictions) and horizon > FUTURE_TIMES[-1] + 1e-3:
            long = replay.stages[event.stage].long_trajectories(replay.settings.autoware.step, horizon)
            kept = {
                name: getattr(long, name)[:, :_MODES] for name in ("probabilities", "points", "covariances")
            }
            kept["probabilities"] = kept["probabilities"] / kept["probabilities"].sum(1, keepdims=True)
            event = replace(event, step=long.step, **kept)
        yield time, event


def _other_predictions(
    events: Iterator[tuple[int, object]], stages: Mapping[str, str]
) -> Iterator[tuple[int, bool, Any]]:
    for time, event in events:
        if isinstance(event, Published) and event.stage in stages:
            yield time, True, event
