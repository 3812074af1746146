"""The long paths for Autoware on real tracks, 8 s ahead, beside lane following and constant velocity.

It runs the agent stage on the parts of the DLR junction and of SinD that no model has learned from.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from traj_predictor.cli.options import key_and_value
from traj_predictor.cli.tables import table
from traj_predictor.core.arrays import Floats
from traj_predictor.core.health import Health
from traj_predictor.datasets._catalogue import read_set
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.evaluation._lane_following import LaneFollower
from traj_predictor.pipeline.settings import Settings, load_settings
from traj_predictor.pipeline.setup import open_stage
from traj_predictor.stages.agent._road_users import MOTOR_VEHICLES
from traj_predictor.stages.agent.stage import AgentStage

OURS, FOLLOWER, STRAIGHT = "ours", "lane following", "constant velocity"
HORIZON, EARLY = 8.0, 3.0  # s
_STEP = 0.5  # s
_MODES = 6
_JUMP = 5.0  # m
_AGE = 1.0  # s for which a track must have been seen
_MOVING = 2.0  # m within the horizon


def scores(scene: Scene, settings: Settings) -> dict[str, dict[str, dict[str, float]]]:
    """By class and predictor. Errors are of those that move, and jumps are between any two frames."""
    stages = {
        OURS: open_stage("agent", settings, Health(), scene.lanes)[0],
        FOLLOWER: LaneFollower(settings, scene.lanes, Health()),
    }
    ends = {name: _ends(stage, scene) for name, stage in stages.items()}
    ends[STRAIGHT] = scene.positions[:, None, None] + scene.velocities[:, None, None] * np.array(
        [[EARLY], [HORIZON]]
    )
    truth = scene.path(np.arange(len(scene.ids)), np.array([EARLY, HORIZON]))
    known = scene.seen & (scene.before * scene.step > _AGE)
    moving = known & (np.hypot(*(truth[:, 1] - scene.positions).T) > _MOVING)
    classes = np.where(np.isin(scene.labels, list(MOTOR_VEHICLES)), "vehicle", scene.labels)
    result: dict[str, dict[str, dict[str, float]]] = defaultdict(dict)
    for label in np.unique(classes[moving]).tolist():
        rows, pairs = (
            moving & (classes == label),
            np.flatnonzero(known & np.roll(scene.seen, 1) & (classes == label)),
        )
        for name, each in ends.items():
            errors = np.linalg.norm(each[rows] - truth[rows, None], axis=-1)
            result[label][name] = {
                "windows": int(rows.sum()),
                "early": errors[:, 0, 0].mean(),
                "likeliest": errors[:, 0, 1].mean(),
                "best": np.nanmin(errors[..., 1], 1).mean(),
                "jumps": np.mean(np.hypot(*(each[pairs, 0, 1] - each[pairs - 1, 0, 1]).T) > _JUMP),
            }
    return result


def _ends(stage: AgentStage, scene: Scene) -> Floats:
    """(R, 6, 2, 2) m: for each row, its likeliest paths at the two times; NaN for those that it lacks."""
    ends, signals = np.full((len(scene.ids), _MODES, 2, 2), np.nan), list(scene.signals[::-1])
    for rows, tracks in scene.frames():
        while signals and signals[-1].stamp < tracks.stamp:
            stage.ingest(signals.pop())
        stage.ingest(tracks)
        paths = stage.long_trajectories(_STEP, HORIZON)
        assert paths is not None and paths.ids == tracks.ids
        points = paths.points[:, :_MODES][:, :, [round(EARLY / _STEP) - 1, -1]]
        ends[rows, : points.shape[1]] = np.where(
            paths.probabilities[:, :_MODES, None, None] > 0, points, np.nan
        )
    return ends


def _rows(name: str, scene: Scene, settings: Settings) -> Iterator[list[str]]:
    for label, predictors in scores(scene, settings).items():
        for who, each in predictors.items():
            errors = (f"{each[key]:.2f}" for key in ("early", "likeliest", "best"))
            yield [f"{name}, {label}", who, str(each["windows"]), *errors, f"{each['jumps']:.2%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the data sets")
    parser.add_argument("--sets", nargs="+", default=["dlr_ut", "sind"])
    parser.add_argument("--split", default="reserved", choices=("train", "val", "reserved"))
    parser.add_argument("--set", action="append", default=[], type=key_and_value, metavar="KEY=VALUE")
    arguments = parser.parse_args()
    settings = load_settings(overrides=dict(arguments.set))
    rows = [
        row
        for name in arguments.sets
        for scene in read_set(arguments.data, name, arguments.split)
        for row in _rows(name, scene, settings)
    ]
    print(table(["FDE in m", "Predictor", "Windows", "3 s", "8 s", "8 s, best of 6", "Jumps over 5 m"], rows))


if __name__ == "__main__":
    main()
