"""What Autoware's planners need of the paths, tried at every fork and every crosswalk of Lanelet2 maps."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from traj_predictor.cli.options import key_and_value
from traj_predictor.cli.tables import table
from traj_predictor.core._road_features import CIRCLE, RED, Signals
from traj_predictor.core.arrays import Bools, Floats, pairs
from traj_predictor.core.health import Health
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.polylines import Polylines
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.pipeline.setup import open_stage
from traj_predictor.stages.agent._long_paths import LongPredictions
from traj_predictor.stages.agent.stage import AgentStage

_SPEED, _LEADS = 8.0, (4.0, 2.0, 1.0)  # m/s; s before a fork
_STEP, _PATH_STEP, _HORIZON = 0.1, 0.5, 15.0  # s
_HISTORY = 1.5  # s
_HEEDED = 0.05
_INTO_BRANCH = 25.0  # m, at most, where a path must be on it
_ON_LINE = 1.5  # m


def forks(lanes: LaneGraph, settings: Settings) -> tuple[Bools, Floats]:
    """For each approach, whether every branch has a heeded path; and each such path's m/s² sideways."""
    stage, covered, sideways = _stage(lanes, settings), [], []
    before, after = lanes.edges["successor"].T
    for fork in np.flatnonzero(np.bincount(before) > 1).tolist():
        way = Polylines([np.vstack([lanes.centrelines[lane] for lane in _leading_to(lanes, fork)])])
        branches = after[before == fork]
        goals = lanes.lines.at(branches, np.minimum(lanes.lines.lengths[branches], _INTO_BRANCH)) @ (1, 1j)
        leads = [lead for lead in _LEADS if _SPEED * (lead + _HISTORY) <= way.lengths[0]]
        if not leads:
            continue
        times = np.arange(leads[0] + _HISTORY, leads[-1] - _STEP / 2, -_STEP)
        track = way.at(np.zeros(len(times), int), way.lengths[0] - _SPEED * times)
        for time, paths in zip(times, _played(stage, lanes, "car", track), strict=True):
            if np.isclose(time, leads).any():
                points = _heeded(paths)
                reached = _distances(points, goals) < _ON_LINE
                covered.append(reached.any(0).all())
                velocities = np.diff(points[reached.any(1)]) / _PATH_STEP
                turns = (velocities[:, 1:] * velocities[:, :-1].conjugate()).imag / _PATH_STEP
                sideways += list(
                    (np.abs(turns) / (np.abs(velocities[:, 1:] + velocities[:, :-1]) / 2 + 1e-6)).max(1)
                )
    return np.array(covered), np.array(sideways)


def kerbs(lanes: LaneGraph, settings: Settings, *, red: bool) -> Floats:
    """For each kerb, the share of frames in which someone who stands there has a path across."""
    stage, shares, rng = _stage(lanes, settings), [], np.random.default_rng(0)
    for crosswalk in (each for each in lanes.features.crosswalks if each.signal or not red):
        line = crosswalk.centreline[:, :2] @ (1, 1j)
        for start, inner, goal in (line[[0, 1, -1]], line[[-1, -2, 0]]):
            track = pairs(start - 0.5 * (inner - start) / abs(inner - start)) + rng.normal(0, 0.03, (12, 2))
            frames = _played(stage, lanes, "pedestrian", track, crosswalk.signal * red)
            middle = line[len(line) // 2] if abs(goal - start) > 15 else goal
            shares.append(
                np.mean([_distances(_heeded(each), np.array([middle])).min() < 1 for each in frames])
            )
    return np.array(shares)


def _stage(lanes: LaneGraph, settings: Settings) -> AgentStage:
    return open_stage("agent", settings, Health(), lanes)[0]


def _leading_to(lanes: LaneGraph, lane: int) -> list[int]:
    """Enough lanes to approach its end on."""
    chain, earlier = [lane], dict(lanes.edges["predecessor"].tolist())
    while lanes.lines.lengths[chain].sum() < _SPEED * (_LEADS[0] + _HISTORY) and chain[0] in earlier:
        chain.insert(0, earlier[chain[0]])
    return chain


def _played(
    stage: AgentStage, lanes: LaneGraph, label: str, track: Floats, red: str = ""
) -> Iterator[LongPredictions]:
    """The paths at each of a track's (T, 2) points. Time jumps back first, so the stage starts afresh."""
    velocities, steps = np.gradient(track, _STEP, axis=0), 100 + np.arange(len(track))
    if stage.moment is not None:
        stage.ingest(next(Scene.from_rows("", _STEP, [0], [0], label, track[:1], lanes=lanes).frames())[1])
    scene = Scene.from_rows("", _STEP, steps, 0 * steps, label, track, lanes=lanes)
    if label != "pedestrian":
        scene = replace(scene, headings=np.angle(velocities @ (1, 1j)), velocities=velocities)
    for _, tracks in scene.frames():
        stage.ingest(Signals(tracks.stamp, {red: ((RED, CIRCLE),)} if red else {}))
        stage.ingest(tracks)
        paths = stage.long_trajectories(_PATH_STEP, _HORIZON)
        assert paths is not None
        yield paths


def _heeded(paths: LongPredictions) -> np.ndarray:
    """(M, 1 + T) complex metres of the only agent's paths, from its present place."""
    points = paths.points[0, paths.probabilities[0] >= _HEEDED] @ (1, 1j)
    return np.insert(points, 0, paths.positions[0, :2] @ (1, 1j), 1)


def _distances(paths: np.ndarray, goals: np.ndarray) -> Floats:
    """(M, G) metres from each of (M, T) complex paths to each goal."""
    starts, steps = paths[:, :-1, None], np.diff(paths)[..., None]
    shares = np.clip(((goals - starts) * steps.conjugate()).real / (np.abs(steps) ** 2 + 1e-9), 0, 1)
    return np.abs(starts + shares * steps - goals).min(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", type=Path, nargs="+", help="Lanelet2 files")
    parser.add_argument("--set", action="append", default=[], type=key_and_value, metavar="KEY=VALUE")
    arguments, rows = parser.parse_args(), []
    for path in arguments.maps:
        settings = load_settings(overrides=dict(arguments.set) | {"map.file": str(path)})
        lanes = load_lanes(settings.map)
        assert lanes is not None
        covered, sideways = forks(lanes, settings)
        free, red = (kerbs(lanes, settings, red=red) for red in (False, True))
        shares = (covered.mean(), np.mean(sideways < 5), free.min(initial=1), red.max(initial=0))
        rows.append([path.stem, str(len(covered)), str(len(free)), *(f"{each:.1%}" for each in shares)])
    heads = ["Map", "Approaches", "Kerbs", "Every branch", "Under 5 m/s²", "Worst kerb", "Worst at red"]
    print(table(heads, rows))


if __name__ == "__main__":
    main()
