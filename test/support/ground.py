"""Generated people on the ground, and short ways to put them through the agent stage."""

import numpy as np

from traj_predictor.core.health import Health
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.stages.agent.stage import AgentSettings, AgentStage
from traj_predictor.stages.stage import FrameSettings

START = 1_700_000_000 * 10**9


def stamp(seconds):
    return START + round(seconds * 1e9)


def ground_tracks(
    seconds, points, *, frame="map", ids=None, label="pedestrian", velocity=(np.nan, np.nan), deviation=0.0
):
    """Tracks at (N, 2) or (N, 3) points. `label` is one for all, or a list."""
    points = np.array(points, float)
    count = len(points)
    return GroundTracks(
        stamp=stamp(seconds),
        frame=frame,
        ids=[str(row) for row in range(count)] if ids is None else list(ids),
        labels=[label] * count if isinstance(label, str) else list(label),
        scores=np.ones(count),
        positions=np.pad(points, ((0, 0), (0, 3 - points.shape[1]))),
        headings=np.full(count, np.nan),
        extents=np.ones((count, 3)),
        covariances=np.tile(deviation**2 * np.eye(2), (count, 1, 1)),
        velocities=np.tile(np.array(velocity, float), (count, 1)),
    )


def agent_stage(model=None, **settings):
    return AgentStage(model, AgentSettings(**settings), FrameSettings(), Health())


def after(stage, values):
    """What the stage predicts once it has ingested all the values."""
    for value in values:
        stage.ingest(value)
    return stage.predict()


def crowd(seed, count=12):
    """A function from seconds to the (count, 2) positions of people who curve gently. The first two stand."""
    rng = np.random.default_rng(seed)
    starts, velocities = rng.uniform(-6, 6, (count, 2)), rng.normal(0, 0.9, (count, 2))
    turns = rng.normal(0, 0.05, (count, 2))
    velocities[:2] = turns[:2] = 0
    return lambda seconds: starts + velocities * seconds + turns * seconds**2


def write_track_file(path, people=3, steps=24, frames_per_step=10):
    """A file of `frame id x y`, in which people walk side by side at 1 m/s."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [
        (step * frames_per_step, person, 0.4 * step, 1.5 * person)
        for step in range(steps)
        for person in range(people)
    ]
    path.write_text("".join(f"{frame}\t{person}.0\t{x:.2f}\t{y:.2f}\n" for frame, person, x, y in rows))
    return path
