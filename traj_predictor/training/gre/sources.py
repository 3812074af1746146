"""The public data sets and the user's bags, as GRE's recordings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from traj_predictor.core.arrays import Floats, Pixels
from traj_predictor.core.errors import InputError
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.schema import setting
from traj_predictor.datasets import argoverse, credits, ethucy, kitti, pets, sdd
from traj_predictor.datasets.scenes.people_from_drive import path_at, true_paths
from traj_predictor.datasets.scenes.vehicles import VehicleScene
from traj_predictor.datasets.tables.gre import Film, HeatmapRecording
from traj_predictor.datasets.tables.gre_pictures import for_shrunk, sdd_film, shrunk
from traj_predictor.evaluation.bag_tracks import SCENE_STEP, BagScene
from traj_predictor.features.gre.scenes import KINDS, VEHICLE, HeatmapFeatures
from traj_predictor.features.social_stage.windows import STEP
from traj_predictor.training.social_stage.task import walker_scenes

_DRIVING = 10.0  # m that an Argoverse track must cover to be a vehicle's for certain
_OTHERS = 6  # of the rest, which are mostly parked cars, one in this many is kept
_PETS_SHRINK = 2


@dataclass(frozen=True)
class HeatmapSources:
    """Which data sets are learned from, and how."""

    ethucy: str = setting("ethucy", "ETH/UCY's folder, relative to the data folder; empty skips it")
    sdd: str = setting("sdd", "SDD's folder, relative to the data folder; empty skips it")
    sdd_original: bool = setting(True, "Also use SDD's original annotations, which have cyclists")
    kitti: str = setting("kitti", "KITTI tracking's folder, relative to the data folder; empty skips it")
    argoverse: str = setting(
        "argoverse", "The Argoverse 1 subset's folder, relative to the data folder; empty skips it"
    )
    pets: str = setting("", "PETS09-S2L1's folder, relative to the data folder; empty skips it")
    observed: int = setting(2, "Minimum steps of history of a target", low=2, high=8)
    future: int = setting(5, "Minimum known future steps of a target", low=1, high=12)
    balance: float = setting(
        0.7, "0 samples all windows equally, 1 each data set's kinds of agent equally", low=0, high=1
    )
    targets: int = setting(8, "Maximum targets per moment; the batch size counts moments", low=1, high=16)
    validation_moments: int = setting(1500, "Moments that are sampled for validation", low=1)

    def credits(self) -> list[credits.Credit]:
        """Those of the data sets that are used."""
        folders = self.ethucy, self.ethucy, self.sdd, self.kitti, self.argoverse, self.pets
        every = credits.ETH, credits.UCY, credits.SDD, credits.KITTI, credits.ARGOVERSE, credits.PETS09
        return [credit for credit, folder in zip(every, folders, strict=True) if folder]


def read_recordings(
    data: HeatmapSources, features: HeatmapFeatures, root: Path, split: str
) -> list[HeatmapRecording]:
    """The recordings of `train` or `val`."""
    filmed, recordings = features.source == "camera", []
    if filmed and (data.ethucy or data.kitti or data.argoverse):
        raise InputError(
            "only SDD and PETS09 have a fixed camera: empty data.ethucy, data.kitti and data.argoverse"
        )
    if data.ethucy:
        recordings += [
            HeatmapRecording("ethucy", each) for each in ethucy.read_split(root / data.ethucy, "all", split)
        ]
    for read in (sdd.read_split, sdd.read_original)[: bool(data.sdd) * (1 + data.sdd_original)]:
        for scene in read(root / data.sdd, split):
            film = sdd_film(root / data.sdd, scene, features.size / features.pixels / 3) if filmed else None
            recordings.append(HeatmapRecording(f"sdd {read.__name__}", scene, film=film))
    for name in kitti.sequence_names(root / data.kitti) if data.kitti else []:
        if name not in kitti.TEST and (name in kitti.VALIDATION) == (split == "val"):
            paths = true_paths(kitti.read_drive(root / data.kitti, name), tuple(KINDS))
            phases = _from_paths("kitti", [key[1] for key in paths], list(paths.values()), kitti.FRAME_TIME)
            recordings += [replace(phase, headed=True) for phase in phases]
    if data.argoverse:
        (scenes,) = argoverse.read_splits(root / data.argoverse, "train" if split == "train" else "holdout")
        recordings += _argoverse(scenes)
    if data.pets:
        recordings += _pets(pets.read_clip(root / data.pets), split)
    return recordings


def bag_recordings(source: str, scene: BagScene) -> list[HeatmapRecording]:
    """Recordings that start 0.1 s apart, with the histories that the stage would hand the network."""
    driving = np.isin(scene.labels, [label for label, kind in KINDS.items() if kind == VEHICLE])
    phases = walker_scenes(replace(scene, labels=np.where(driving, PEDESTRIAN, scene.labels)))
    vehicles, headed = np.unique(scene.ids[driving]).tolist(), bool(np.isfinite(scene.headings).any())
    return [HeatmapRecording(source, phase, vehicles, headed=headed) for phase in phases]


def _as_bag(scene: VehicleScene, labels: np.ndarray) -> BagScene:
    """Tracks at 10 Hz with their (R,) labels, as from a tracker that states nothing but positions."""
    count = len(scene.ids)
    unknown = np.full((count, 3), np.nan)
    return BagScene(
        name=scene.name,
        steps=scene.steps,
        ids=scene.ids,
        labels=labels,
        positions=scene.positions,
        headings=unknown[:, 0],
        velocities=unknown[:, :2],
        extents=unknown,
        covariances=np.zeros((count, 2, 2)),
        seen=scene.seen,
        lanes=None,
    )


def _from_paths(
    source: str, labels: list[str], paths: list[Floats], frame_time: float
) -> list[HeatmapRecording]:
    """From each agent's label and (frames, 2) metres, which are NaN where it is unseen."""
    if not paths:
        return []
    frames = np.arange(0, len(paths[0]) - 1, SCENE_STEP / frame_time)
    positions = np.stack([path_at(path, frames) for path in paths])
    agents, steps = np.nonzero(np.isfinite(positions[..., 0]))
    ids = np.cumsum((np.diff(agents, prepend=-1) != 0) | (np.diff(steps, prepend=0) != 1))
    everyone = np.ones(len(ids), bool)
    scene = VehicleScene(source, steps, ids, positions[agents, steps], everyone, everyone)
    return bag_recordings(source, _as_bag(scene, np.array(labels)[agents]))


def _argoverse(scenes: list[VehicleScene]) -> Iterator[HeatmapRecording]:
    """The subset has no classes. One phase of each scene is enough, as there are thousands."""
    for number, scene in enumerate(scenes):
        bag = _as_bag(scene, np.full(len(scene.ids), "car"))
        rows = np.arange(len(scene.ids))
        covered = np.hypot(*(scene.positions[rows + bag.after] - scene.positions[rows - bag.before]).T)
        kept = (covered > _DRIVING) | (scene.ids % _OTHERS == 0)
        for phase in bag_recordings("argoverse", bag.take(kept & (bag.before + bag.after >= 30)))[:1]:
            yield replace(phase, headed=number % 3 == 0)  # such a tracker may give headings too


def _pets(clip: pets.Clip, split: str) -> Iterator[HeatmapRecording]:
    paths, frame_time = list(clip.paths(split).values()), clip.drive.recording.frame_time
    frames = np.array([frame for frame in clip.files if frame in clip.frames(split)])
    small = cache(lambda frame: shrunk(clip.picture(frame), _PETS_SHRINK))

    def picture(start: float, step: int) -> Pixels:
        """The newest image at that step, as the stage would have it."""
        earlier = int(np.searchsorted(frames, (start + step * STEP) / frame_time, "right"))
        return small(frames[max(earlier - 1, 0)])

    homography = for_shrunk(clip.homography, _PETS_SHRINK)
    for phase, recording in enumerate(_from_paths("pets", [PEDESTRIAN] * len(paths), paths, frame_time)):
        yield replace(recording, film=Film(partial(picture, phase * SCENE_STEP), homography))
