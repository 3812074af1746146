"""Random straight plans through recorded crowds: the stated risk against the contacts that followed."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from traj_predictor.core._rows import rows_of
from traj_predictor.core.arrays import Floats, Ints, as_points
from traj_predictor.core.health import Health
from traj_predictor.evaluation._risk_metrics import false_alarms, risk_metrics
from traj_predictor.evaluation.benchmarks._crowds import TICK, Crowd, straight_plan
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import risk_stage
from traj_predictor.stages.agent.stage import AgentStage

_EVERY = 8  # ticks between the frames that get plans
_RANGES = (1.0, 5.0)  # m from a plan's start to somebody
_SPEEDS = (0.5, 1.5)  # m/s
_CLEAR = 0.2  # m around the robot at the start
_WINDOWS = (1, 2, 4, 8, 12)  # ticks over which the baseline takes a velocity
_GROWTHS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0)  # per second: how fast its margin widens


def plan_results(
    crowds: Sequence[Crowd], open_agent: Callable[[], AgentStage], settings: Settings, count: int, seed: int
) -> dict[str, Any]:
    """`risk_metrics` for about `count` plans, with the false alarms of the best checks at constant velocity.

    Only those count who are tracked at the start and until the horizon: where others are is not recorded.
    """
    rng = np.random.default_rng(seed)
    per_frame = count / max(sum(not tick % _EVERY for crowd in crowds for tick in crowd.frames), 1)
    cases = [case for crowd in crowds for case in _cases(crowd, open_agent(), settings, per_frame, rng)]
    if not cases:
        return {"cases": 0}
    risks, hits, gaps = map(np.array, zip(*cases, strict=True))
    alarms = [[false_alarms(-each, hits) for each in by_window.T] for by_window in np.moveaxis(gaps, -1, 0)]
    baseline = {"fixed_margin": alarms[0], "growing_margin": [each for row in alarms for each in row]}
    return {
        **risk_metrics(risks, hits),
        "constant_velocity": {
            name: min((each for each in counts if each is not None), default=None)
            for name, counts in baseline.items()
        },
    }


def _cases(
    crowd: Crowd, agent: AgentStage, settings: Settings, per_frame: float, rng: np.random.Generator
) -> Iterator[tuple[float, bool, Floats]]:
    """For each plan: its risk, whether it hit, and the baseline's least gaps by window and growth."""
    horizon, scene = settings.risk.horizon, crowd.scene
    times = TICK * np.arange(round(horizon / TICK) + 1)
    for tick, (rows, tracks) in crowd.frames.items():
        agent.ingest(tracks)
        known = np.flatnonzero(scene.after[rows] >= len(times) - 1)
        if tick % _EVERY or not len(known) or not (predictions := agent.predict()):
            continue
        predictions, rows = rows_of(predictions, known.tolist()), rows[known]
        truth, straight = as_points(scene.path(rows, times)), _straight_paths(crowd, rows, times)
        reaches = settings.risk.radius + crowd.radii[rows, None]
        for _ in range(rng.poisson(per_frame)):
            start = rng.choice(truth[:, 0]) + rng.uniform(*_RANGES) * np.exp(2j * np.pi * rng.random())
            path = start + rng.uniform(*_SPEEDS) * np.exp(2j * np.pi * rng.random()) * times
            gaps = np.abs(truth - path) - reaches
            if gaps[:, 0].min() < _CLEAR:
                continue
            stage = risk_stage(settings, Health())
            stage.ingest(straight_plan(path[0], path[-1], horizon))
            stage.ingest(predictions)
            risk = stage.predict()
            assert risk is not None and risk.probability is not None
            guessed = (np.abs(straight - path) - reaches).min(1)
            yield (
                risk.probability,
                bool(gaps.min() < 0),
                (guessed[:, None] / (1 + np.outer(_GROWTHS, times))).min(2),
            )


def _straight_paths(crowd: Crowd, rows: Ints, times: Floats) -> np.ndarray:
    """(W, N, T) m: at the velocity over each window, or over as much of it as the track has lasted."""
    spans = np.minimum(np.array(_WINDOWS).clip(crowd.period)[:, None], crowd.scene.before[rows])
    velocities = (crowd.places[rows] - crowd.places[rows - spans]) / (TICK * np.maximum(spans, 1))
    return crowd.places[rows, None] + velocities[..., None] * times
