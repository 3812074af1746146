"""A bag's pedestrians and cyclists as Social-STAGE's scenes."""

import numpy as np

from traj_predictor.datasets.ground_scene import GroundScene, Tracked
from traj_predictor.evaluation.bag_tracks import SCENE_STEP, BagScene
from traj_predictor.features.ground_windows import CLASSES, CYCLIST, STEP
from traj_predictor.stages.ground_history import SAMPLE_TIMES, steadied_history

_PHASES = round(STEP / SCENE_STEP)
_AGES = np.rint(-SAMPLE_TIMES / SCENE_STEP).astype(np.intp)


def walker_scenes(scene: BagScene) -> list[GroundScene]:
    """Scenes that start 0.1 s apart, with the histories that the agent stage would hand the network."""
    before, scenes = scene.before, []
    for phase in range(_PHASES):
        rows = np.flatnonzero(np.isin(scene.labels, CLASSES) & (scene.steps % _PHASES == phase))
        if len(rows):
            samples = scene.positions[rows[:, None] - np.minimum(_AGES, before[rows, None])]
            histories = steadied_history(samples, np.minimum(before[rows] + 1, len(_AGES)))
            scenes.append(
                GroundScene(
                    name=scene.name,
                    steps=scene.steps[rows] // _PHASES,
                    ids=scene.ids[rows],
                    positions=scene.positions[rows],
                    cyclists=scene.labels[rows] == CYCLIST,
                    tracked=Tracked(histories, scene.covariances[rows], scene.seen[rows]),
                )
            )
    return scenes
