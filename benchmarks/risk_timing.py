"""The risk stage's time as a share of the agent stage's, for a robot in the middle of a crowd.

Usage: python -m benchmarks.risk_timing
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from traj_predictor.cli.tables import table
from traj_predictor.core.health import Health
from traj_predictor.core.plans import Plan
from traj_predictor.core.poses import Odometry
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.pipeline.outputs import messages_of
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.pipeline.setup import open_stage

_FRAMES, _WARM_UP = 150, 30
_START = 1_700_000_000 * 10**9
_BOX = "0.4,0.3,-0.4,0.3,-0.4,-0.3,0.4,-0.3"


def shares(count: int, side: float, footprint: str) -> list[str]:
    """For `count` people who walk about in a square of `side` metres."""
    settings, rng = (
        load_settings(overrides={"risk.speed": 1, "risk.footprint": footprint}),
        np.random.default_rng(0),
    )
    stages = {name: open_stage(name, settings, Health())[0] for name in ("agent", "risk")}
    starts, phases = rng.uniform(-side / 2, side / 2, (count, 2)), rng.uniform(0, 2 * np.pi, count)
    turns = rng.choice([-1, 1], count) * rng.uniform(0.2, 0.5, count)
    stages["risk"].ingest(Plan(_START, "odom", np.linspace((-4, 0, 0), (16, 0, 0), 400)))
    rows = []
    for frame in range(_FRAMES):
        stamp, circles = _START + frame * 10**8, 1.2 / turns * np.exp(1j * (phases + turns * frame / 10))
        places = np.column_stack([starts[:, 0] + circles.real, starts[:, 1] + circles.imag, np.zeros(count)])
        pose = Odometry(stamp, "odom", "base_link", (frame / 20 - 4, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))
        value: Any = _people(stamp, places)
        row = []
        for stage in stages.values():
            seconds, value = _timed(_answer, stage, pose, value)
            row += [seconds, _timed(list, messages_of(value, stages))[0]]
        rows.append([*row, value.limited])
    agent, agent_messages, risk, risk_messages, limited = np.mean(rows[_WARM_UP:], 0)
    return [
        f"{count} in {side:g} x {side:g} m, {'polygon' if footprint else 'disc'}",
        f"{100 * limited:.0f} %",
        f"{1e3 * agent:.2f}",
        f"{1e3 * risk:.2f}",
        f"{risk / agent:.2f}",
        f"{(risk + risk_messages) / (agent + agent_messages):.2f}",
    ]


def _answer(stage: Any, *values: Any) -> Any:
    for value in values:
        stage.ingest(value)
    return stage.predict()


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.thread_time()
    result = work(*arguments)
    return time.thread_time() - start, result


def _people(stamp: int, places: np.ndarray) -> GroundTracks:
    count = len(places)
    return GroundTracks(
        stamp=stamp,
        frame="odom",
        ids=list(map(str, range(count))),
        labels=["pedestrian"] * count,
        scores=np.ones(count),
        positions=places,
        headings=np.full(count, np.nan),
        extents=np.zeros((count, 3)),
        covariances=np.zeros((count, 2, 2)),
        velocities=np.full((count, 2), np.nan),
    )


if __name__ == "__main__":
    heading = ["People, robot", "Limited", "Agent (ms)", "Risk (ms)", "Share", "With the grid"]
    print(table(heading, [shares(50, side, footprint) for side in (30, 15) for footprint in ("", _BOX)]))
