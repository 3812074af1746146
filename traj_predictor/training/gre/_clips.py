"""Training samples for a GRE with a prior: short clips of scenes, played through the agent stage."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter
from tqdm import tqdm

from traj_predictor.core.arrays import Bools, Floats, Ints, Tensors, pairs
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import KALMAN
from traj_predictor.core.schema import setting
from traj_predictor.datasets import credits
from traj_predictor.datasets._catalogue import SceneSets
from traj_predictor.datasets.scenes._scene import FRAME, Scene
from traj_predictor.features.gre._prior_tensors import KIND_COUNT, prior_tensors
from traj_predictor.features.gre.scenes import KINDS, HeatmapFeatures
from traj_predictor.features.social_stage.windows import FUTURE_TIMES, STEP
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import open_model
from traj_predictor.runtime.bundle import open_bundle
from traj_predictor.runtime.model import Model
from traj_predictor.stages.agent.stage import AgentSettings, AgentStage
from traj_predictor.stages.heatmap._prior import Prior
from traj_predictor.stages.stage import FrameSettings
from traj_predictor.training.gre.sources import HeatmapSources
from traj_predictor.training.social_stage.augmentation import GroundAugmentation

RASTER_CODES = 127  # a raster is kept in bytes

_FINEST_STEP = 0.1  # s
_WARM_UP, _LENGTH = 3.0, 8.5  # s: until a history is whole, and of a clip
_PERIOD = 0.75  # s between a clip's moments, at least
_TRACKS = 32  # in a clip
_JITTERS = (0.004, 0.2)  # m, of a tracker that measures in 3D
_DRIFTS = (0.02, 0.8)  # m along a camera's line of sight, of a lifted track
_DRIFT_TIMES = (0.1, 2.5)  # s for which such an error lasts


@dataclass(frozen=True)
class Clips:
    """What a GRE with a prior learns from. Of `data`, it uses only `future`, `balance` and `targets`."""

    sets: SceneSets = SceneSets()
    count: int = setting(1200, "Clips of 8.5 s to train on", low=1)
    validation_count: int = setting(200, "Clips to validate on", low=1)
    agent_models: tuple[str, ...] = setting(
        ("social-stage",), "The bundles that give the priors of people; each clip takes one"
    )
    vehicle_models: tuple[str, ...] = setting(("frm",), "Likewise for vehicles")
    kalman: float = setting(0.3, "Share of the clips whose priors are the Kalman filter's", low=0, high=1)
    blind: float = setting(
        0.3, "Share of the clips without lanes; likewise for headings, and for velocities", low=0, high=1
    )
    perturbation: float = setting(
        0.2, "Standard deviation of the log of random factors on a prior's spread and odds", low=0, high=2
    )
    motorway: float = setting(
        0.3, "Share of the fast vehicles that are given up to 25 m/s more", low=0, high=1
    )


class ClipPlayer:
    """Draws clips from scenes, changes them as trackers would, and keeps what GRE would be given."""

    def __init__(
        self, clips: Clips, data: HeatmapSources, features: HeatmapFeatures, augmentation: GroundAugmentation
    ) -> None:
        self._clips, self._data, self._features, self._augmentation = clips, data, features, augmentation
        settings = Settings(backend="onnxruntime")
        self._people, self._vehicles = (
            [open_model(name, settings) for name in names or [KALMAN]]
            for names in (clips.agent_models, clips.vehicle_models)
        )
        self._stage = lru_cache(maxsize=16)(self._new_stage)
        self._seconds = 0.0

    def samples(self, scenes: Sequence[Scene], count: int, rng: np.random.Generator) -> Tensors:
        """The targets of `count` clips, with their `future`, `future_known` and their `source` by number."""
        scenes = [scene.resampled(max(scene.step, _FINEST_STEP)) for scene in scenes]
        sources = sorted({scene.source for scene in scenes})
        parts: dict[str, list[Floats]] = defaultdict(list)
        for scene, row in tqdm(self._anchors(scenes, count, rng), "clips", count, leave=False, disable=None):
            for moment in self._played(scene, _rows_around(scene, row, rng), rng):
                moment["source"] = np.full(len(moment["future"]), sources.index(scene.source), np.float32)
                for name, values in moment.items():
                    parts[name].append(values)
        if not parts:
            raise InputError("the training or the validation data has no track that is long enough")
        return {name: np.concatenate(parts.pop(name)) for name in list(parts)}

    def _new_stage(self, lanes: LaneGraph | None, people: Model | None, vehicles: Model | None) -> AgentStage:
        frames = FrameSettings(fixed=(lanes.frame if lanes else FRAME,))
        return AgentStage(people, AgentSettings(), frames, Health(), vehicle_model=vehicles, lanes=lanes)

    def _has_future(self, scene: Scene) -> Bools:
        return (scene.after * scene.step >= STEP * self._data.future - 1e-6) & scene.seen

    def _anchors(
        self, scenes: Sequence[Scene], count: int, rng: np.random.Generator
    ) -> Iterator[tuple[Scene, int]]:
        """The rows that clips are centred on. Small data sets and rare kinds get more than their share."""
        groups: dict[tuple[str, int], list[tuple[Scene, Ints]]] = defaultdict(list)
        for scene in scenes:
            usable = self._has_future(scene) & (scene.before * scene.step >= STEP)
            for kind in range(KIND_COUNT):
                labels = [label for label in KINDS if KINDS[label] == kind]
                if len(rows := np.flatnonzero(usable & np.isin(scene.labels, labels))):
                    groups[scene.source, kind].append((scene, rows))
        if not groups:
            return
        seconds = [np.array([len(rows) * scene.step for scene, rows in each]) for each in groups.values()]
        chances = np.concatenate([each * each.sum() ** -self._data.balance for each in seconds])
        members = [member for each in groups.values() for member in each]
        for index in np.sort(rng.choice(len(members), count, p=chances / chances.sum())):
            yield members[index][0], int(rng.choice(members[index][1]))

    def _played(self, scene: Scene, rows: Ints, rng: np.random.Generator) -> Iterator[Tensors]:
        clip = self._as_tracked(scene.take(rows), rng)
        models = [each[rng.integers(len(each))] for each in (self._people, self._vehicles)]
        stage = self._stage(clip.lanes, *([None, None] if rng.random() < self._clips.kalman else models))
        # Long after the stage's last clip, so that it has forgotten those tracks.
        self._seconds += 2 * _LENGTH
        start = round(self._seconds / clip.step)
        clip = replace(clip, steps=clip.steps - clip.steps.min() + start)
        wanted = self._has_future(scene)[rows]
        due = rng.uniform(STEP, STEP + _PERIOD)
        for own, tracks in clip.frames():
            stage.ingest(tracks)
            seconds = (clip.steps[own[0]] - start) * clip.step
            if seconds < due or not wanted[own].any():
                continue
            due = seconds + _PERIOD
            # Tracks that the clip's start cuts short stand for young ones, and must not outnumber the rest.
            cut = seconds < _WARM_UP and (scene.before[rows[own]] > clip.before[own]).any()
            if cut and rng.random() >= 2 * self._augmentation.shorten:
                continue
            prior = Prior.of(stage, clip.lanes)
            if prior is None or prior.trajectories.ids != tracks.ids:
                continue
            targets = rng.permutation(np.flatnonzero(prior.suited(tuple(KINDS)) & wanted[own]))
            if len(targets := targets[: self._data.targets]):
                inputs, local = prior_tensors(prior.outlook, prior.slots[targets], self._features)
                future = local.local(scene.path(rows[own[targets]], FUTURE_TIMES))
                yield inputs | {
                    "raster": np.rint(inputs["raster"] * RASTER_CODES).astype(np.int8),
                    "future": np.nan_to_num(future).astype(np.float32),
                    "future_known": np.isfinite(future[..., 0]).astype(np.float32),
                }

    def _as_tracked(self, clip: Scene, rng: np.random.Generator) -> Scene:
        """With a tracker's noise, and without some of what only some trackers give."""
        kind, options = rng.random(), self._augmentation
        lanes, headings, velocities = rng.random(3) >= self._clips.blind
        if kind < options.jitter:
            deviation = _log_uniform(_JITTERS, rng)
            stated = deviation * _log_uniform((0.5, 10), rng) * (rng.random() < 0.3)
            clip = replace(
                clip.noisy(deviation, rng),
                velocities=clip.velocities + rng.normal(0, 2 * deviation, clip.velocities.shape),
                covariances=clip.covariances + stated**2 * np.eye(2),
            )
        elif kind >= 1 - options.lift:
            clip, headings, velocities = _lifted(clip, rng), False, False
        return replace(
            clip,
            lanes=clip.lanes if lanes else None,
            headings=clip.headings if headings else clip.headings * np.nan,
            velocities=clip.velocities if velocities else clip.velocities * np.nan,
        )


def prior_names(clips: Clips) -> list[str]:
    """The bundles whose predictions are learned from."""
    return [
        name for name in (*clips.agent_models, *clips.vehicle_models) if name != KALMAN and clips.kalman < 1
    ]


def check_priors(clips: Clips) -> None:
    """What a prior has learned passes into GRE, so commercial data sets need priors of such data too."""
    allowed = {
        each.terms for each in vars(credits).values() if isinstance(each, credits.Credit) and each.commercial
    }
    for name in prior_names(clips) if clips.sets.commercial else ():
        if not set(open_bundle(name).data_licence.split(", ")) <= allowed:
            raise InputError(
                f"'{name}' learned from data that is not known to allow commercial use: "
                "with clips.sets.commercial, set "
                "clips.agent_models and clips.vehicle_models to open bundles or `kalman`"
            )


def _rows_around(scene: Scene, row: int, rng: np.random.Generator) -> Ints:
    """The rows of a clip that holds this one, with the tracks that come nearest to it."""
    seconds = (scene.steps - scene.steps[row]) * scene.step + rng.uniform(_WARM_UP, _LENGTH)
    rows = np.flatnonzero((seconds >= 0) & (seconds <= _LENGTH))
    anchor = scene.path(np.array([row]), (scene.steps[rows] - scene.steps[row]) * scene.step)[0]
    distances = np.hypot(
        *(scene.positions[rows] - np.where(np.isnan(anchor), scene.positions[row], anchor)).T
    )
    ids, firsts = np.unique(scene.ids[rows], return_index=True)
    nearest = ids[np.argsort(np.minimum.reduceat(distances, firsts))[:_TRACKS]]
    return rows[np.isin(scene.ids[rows], nearest)]


def _lifted(clip: Scene, rng: np.random.Generator) -> Scene:
    """With an error that wanders, mostly along one line of sight."""
    memory, deviation = np.exp(-clip.step / _log_uniform(_DRIFT_TIMES, rng)), _log_uniform(_DRIFTS, rng)
    along = np.exp(2j * np.pi * rng.random())
    errors = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((2, len(clip.ids))))
    sight = np.array([along.real, along.imag])
    stated = np.outer(sight, sight) * (deviation * _log_uniform((2, 10), rng)) ** 2 + 0.01 * np.eye(2)
    return replace(
        clip,
        positions=clip.positions + pairs((errors[0] + 0.25j * errors[1]) * deviation * along),
        covariances=clip.covariances + stated * (rng.random() < 0.8),
    )


def _log_uniform(bounds: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(bounds))))
