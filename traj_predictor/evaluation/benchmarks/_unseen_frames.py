"""A data set played to a stage frame by frame, with the agents to score in each frame."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Ints
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.stages.ground.stage import GroundStage

OBSERVED = 1.0  # s that a scored track has lasted
MOVING = 1.0  # m between its positions that long before and at the horizon

_PAUSE = 12.0  # s between two recordings: longer than any `max_gap`
_SLACK = 1e-3  # steps


@dataclass(frozen=True)
class Protocol:
    """What the stage is given, and when it is scored."""

    horizon: float = 3.0  # s
    every: float = 0.4  # s between scored frames
    seconds: float = math.inf  # of the data set, from its start
    noise: float = 0.0  # m on each axis of every position that the stage and the baseline get
    seed: int = 1
    lanes: bool = True
    positions_only: bool = False  # no headings and no sizes


@dataclass(frozen=True)
class ScoredFrame:
    """A stage's predictions for N agents, of which at least one is to be scored."""

    predictions: Any
    truth: Scene
    given: Scene  # the same rows, as the stage got them
    rows: Ints  # (N,) of both scenes, in the order of the predictions
    tracks: Ints  # (N,) numbers that are distinct over all recordings
    scored: Bools  # (N,)


def scored_frames(
    open_stage: Callable[[LaneGraph | None], GroundStage[Any]],
    scenes: Sequence[Scene],
    protocol: Protocol,
    chosen: Callable[[Scene], Bools] | None = None,
) -> Iterator[ScoredFrame]:
    """Recordings with the same lanes are played to one stage in turn, as if it stayed at their place.

    `chosen` gives the rows of a recording to score, in place of the agents that move.
    """
    rng, stage, lanes = np.random.default_rng(protocol.seed), None, None
    played, clock, first_track = 0.0, 0.0, 0
    for truth in scenes:
        if played >= protocol.seconds:
            return
        own = truth.lanes if protocol.lanes else None
        if stage is None or not _same(own, lanes):
            stage, lanes = open_stage(own), own
        steps = truth.steps - truth.steps.min()
        given = _as_given(truth, protocol, rng)
        given = replace(given, steps=steps + math.ceil(clock / truth.step), ids=truth.ids + first_track)
        scored = (chosen(truth) if chosen else _scored_rows(truth, protocol.horizon)) & (
            steps % max(1, round(protocol.every / truth.step)) == 0
        )
        for rows, tracks in given.frames():
            if played + steps[rows[0]] * truth.step >= protocol.seconds:
                return
            if stage.ingest(tracks) and scored[rows].any() and (predictions := stage.predict()):
                place = dict(zip(tracks.ids, rows.tolist(), strict=True))
                kept = np.array([place[track] for track in predictions.ids])
                yield ScoredFrame(predictions, truth, given, kept, given.ids[kept], scored[kept])
        played += steps.max() * truth.step
        clock, first_track = given.steps.max() * truth.step + _PAUSE, given.ids.max() + 1


def _as_given(scene: Scene, protocol: Protocol, rng: np.random.Generator) -> Scene:
    """Stated velocities are withheld: data sets smooth them over the future, and the baseline has none."""
    scene = replace(scene.noisy(protocol.noise, rng), velocities=scene.velocities * np.nan)
    if protocol.positions_only:
        return replace(scene, headings=scene.headings * np.nan, extents=scene.extents * np.nan)
    return scene


def _scored_rows(scene: Scene, horizon: float) -> Bools:
    """(R,): the agent moves, and the truth at the horizon was measured."""
    rows = np.arange(len(scene.ids))
    ends = scene.path(rows, np.array([-OBSERVED, horizon]))
    last = rows + np.minimum(math.ceil(horizon / scene.step - _SLACK), scene.after)
    return (np.hypot(*(ends[:, 1] - ends[:, 0]).T) > MOVING) & scene.seen[last]


def _same(first: LaneGraph | None, second: LaneGraph | None) -> bool:
    if first is second or first is None or second is None:
        return first is second
    return first.ids == second.ids and all(map(np.array_equal, first.centrelines, second.centrelines))
