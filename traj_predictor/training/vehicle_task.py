"""Training FRM on Argoverse and KITTI, or on bags."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from traj_predictor.core.labels import USUAL_SIZES
from traj_predictor.datasets import argoverse, argoverse2, credits, kitti
from traj_predictor.datasets.vehicle_drive import drive_scene
from traj_predictor.datasets.vehicle_scene import VehicleScene
from traj_predictor.evaluation.bag_tracks import BagScene
from traj_predictor.features.vehicle_tensors import input_shapes
from traj_predictor.features.vehicle_windows import CLASSES, HORIZON, STEP
from traj_predictor.models.frm.network import Frm, noise_shapes
from traj_predictor.models.network import Network
from traj_predictor.runtime.bundle import MAIN_GRAPH, Shape
from traj_predictor.training.bag_data import ground_scenes
from traj_predictor.training.mode_calibration import calibrate_modes
from traj_predictor.training.task import GraphSpec, Task, TrainingData
from traj_predictor.training.vehicle_data import VehicleRunConfig, VehicleTrainingData

_MAX_AGENTS = 256


class VehicleTask(Task[VehicleRunConfig]):
    """FRM."""

    defaults = VehicleRunConfig()
    step = STEP
    horizon = HORIZON
    classes = CLASSES
    limits = (
        "Its training data is for research and other non-commercial use only.",
        "It sees tracks and the lanes' centrelines alone: no signal, sign, stop line, crossing or indicator.",
        "It learned mostly in two American cities, with traffic on the right.",
        "It does not know a vehicle's class or size.",
        "It is no safety function: drivers do what no model has seen.",
    )
    # The bags bring their tracker's own noise, and every step of them counts.
    fine_tuning: ClassVar[Mapping[str, Any]] = {
        **Task.fine_tuning,
        **{f"augmentation.{name}": 0 for name in ("jitter", "lift", "filtered")},
        "training.guard": ("min_ade",),
        "data.stride": 1,
        "data.standing": 0.5,
        "data.validation": "clean",
    }

    def network(self) -> Frm:
        return Frm(self.config.network)

    def data(self, root: Path) -> TrainingData:
        data = self.config.data
        training, validation = (
            argoverse.read_splits(root / data.argoverse, "train", "holdout") if data.argoverse else ([], [])
        )
        if data.argoverse2:
            training += argoverse2.read_scenes(root / data.argoverse2 / "train")
            validation += argoverse2.read_scenes(root / data.argoverse2 / "val")
        for name in kitti.sequence_names(root / data.kitti) if data.kitti else []:
            if name not in kitti.TEST:
                scenes = validation if name in kitti.VALIDATION else training
                scenes.append(drive_scene(kitti.read_drive(root / data.kitti, name)))
        return VehicleTrainingData(self.config, training, validation)

    def bag_data(self) -> TrainingData:
        past = STEP * (self.config.data.observed - 1)
        training, validation = (
            list(map(_road_users, scenes))
            for scenes in ground_scenes(self.config.bags, self.classes, self.horizon, past)
        )
        return VehicleTrainingData(self.config, training, validation)

    def calibrate(self, network: Network, data: TrainingData) -> None:
        calibrate_modes(network, ((batch, batch["future"][:, 0]) for batch in data.validation_batches()))

    def graphs(self, network: Network) -> dict[str, GraphSpec]:
        shapes = input_shapes(self.config.features) | noise_shapes(self.config.features, self.config.network)
        inputs: dict[str, Shape] = {name: ("agents", *shape) for name, shape in shapes.items()}
        return {MAIN_GRAPH: GraphSpec(network, inputs, {"agents": _MAX_AGENTS})}

    def credits(self) -> list[credits.Credit]:
        data = self.config.data
        used = {
            credits.ARGOVERSE: data.argoverse,
            credits.ARGOVERSE_2: data.argoverse2,
            credits.KITTI: data.kitti,
        }
        return [credit for credit, folder in used.items() if folder]


def _road_users(scene: BagScene) -> VehicleScene:
    scene = scene.take(np.isin(scene.labels, list(USUAL_SIZES)))
    return VehicleScene(
        name=scene.name,
        steps=scene.steps,
        ids=scene.ids,
        positions=scene.positions,
        seen=scene.seen,
        vehicles=np.isin(scene.labels, CLASSES),
        lanes=scene.lanes,
        covariances=scene.covariances,
        headings=scene.headings,
    )
