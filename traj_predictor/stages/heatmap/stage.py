"""The heatmap stage: where each agent may be at each step, and which ground may be covered."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.camera import Camera, Image
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.heatmaps import Heatmaps, Occupancy
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import KALMAN, HeatmapPredictions
from traj_predictor.core.schema import setting
from traj_predictor.core.tracks import BoxTracks, GroundTracks
from traj_predictor.features.gre.scenes import KINDS, Footage, HeatmapScenes, kinds_of
from traj_predictor.features.social_stage.windows import FUTURE_TIMES, MIN_HISTORY_STEPS, STEP
from traj_predictor.runtime.model import Model
from traj_predictor.stages._adapt.adaptation import Adaptation
from traj_predictor.stages._missed import MissedAgents
from traj_predictor.stages.agent._adapted import JITTER_SHARE, ground_subjects
from traj_predictor.stages.agent.stage import AgentSettings, TrajectoryStage
from traj_predictor.stages.box.camera import CameraSettings
from traj_predictor.stages.box.stage import BoxSettings, BoxStage
from traj_predictor.stages.ground.history import SAMPLE_STEP, SAMPLE_TIMES, steadied_history, steps_covered
from traj_predictor.stages.ground.kalman import GroundKalman
from traj_predictor.stages.heatmap._prior import Prior
from traj_predictor.stages.heatmap._regions import MapRegions
from traj_predictor.stages.heatmap.fixed_camera import FixedCamera
from traj_predictor.stages.heatmap.gre import HeatmapNetwork, takes_prior
from traj_predictor.stages.heatmap.maps import gaussian_maps, peaks, variances_along, widened, yaws_of
from traj_predictor.stages.heatmap.occupancy import occupancy_grid
from traj_predictor.stages.stage import FrameSettings, Moment, TrackOptions, Value

_MAP_SIZE = 24  # cells along a side, without a bundle
_EARLY = 0.1  # of a period: a frame that comes so much too soon is still due
_FASTEST = 18.0  # m/s: a bundle without a prior learned in towns, so the Kalman filter does better above this
_MOST_CELLS = 2000  # along a side of the grid


@dataclass(frozen=True)
class HeatmapSettings:
    """Heatmaps and the occupancy grid."""

    model: str = setting("gre", "The heatmap bundle, or `kalman` for Gaussians only")
    rate: float = setting(
        0.0, "Maximum prediction rate, by stamp; 0 predicts every frame", "Hz", low=0, high=1000
    )
    max_agents: int = setting(
        16,
        "Agents that the bundle predicts, nearest first; the others' maps are their prior",
        low=0,
        high=128,
    )
    max_gap: float = setting(1.0, "A track's history restarts after a longer gap", "s", low=0.01, high=10)
    seed: int = setting(
        0, "Random seed of the dropout masks, combined with the track's id", low=0, high=2**31 - 1
    )
    grid_size: float = setting(40.0, "Side of the occupancy grid", "m", low=1, high=1000)
    grid_resolution: float = setting(0.2, "Side of one grid cell", "m", low=0.02, high=5)
    grid_span: float = setting(2.0, "How far ahead the grid looks", "s", low=0, high=4.8)
    homography: tuple[float, ...] = setting(
        (), "For a fixed camera: the 3 x 3 matrix, row by row, from (column, row, 1) to ground metres"
    )
    keep_missed: bool = setting(
        False, "A missed agent stays in the grid for `heatmap.max_gap`; the risk stage turns this on"
    )


@dataclass(frozen=True)
class _Answer:
    """What one predictor says of R of a frame's tracks."""

    models: list[str]
    rows: Ints  # (R,) indices of those tracks
    maps: Heatmaps
    points: Floats  # (R, T, 2) m
    variances: Floats  # (R, T) m²

    def overruled(self, other: "_Answer | None") -> "_Answer":
        """This answer for all tracks, with another's written into its rows."""
        if other is not None:
            for name, values in vars(self.maps).items():
                values[other.rows] = getattr(other.maps, name)
            self.points[other.rows], self.variances[other.rows] = other.points, other.variances
            for row, model in zip(other.rows.tolist(), other.models, strict=True):
                self.models[row] = model
        return self


class HeatmapStage(TrajectoryStage[HeatmapPredictions]):
    """Predicts the nearest agents with GRE. All others get the maps of their prior, or of a Kalman filter."""

    name = "heatmap"

    def __init__(
        self,
        model: Model | None,
        settings: HeatmapSettings,
        frames: FrameSettings,
        health: Health,
        *,
        agent: AgentSettings | None = None,
        agent_model: Model | None = None,
        vehicle_model: Model | None = None,
        lanes: LaneGraph | None = None,
        shared: TrajectoryStage[Any] | None = None,
        adapt: bool = False,
        options: TrackOptions | None = None,
    ) -> None:
        """Without a model, the Kalman filter answers for every track.

        A bundle's prior is what an agent stage with `agent`, `agent_model` and `vehicle_model` predicts.
        `shared` is such a stage that is given each value first. This one then keeps no histories of its own.
        """
        agent = replace(agent or AgentSettings(), max_gap=settings.max_gap)
        super().__init__(
            agent_model,
            agent,
            frames,
            health,
            vehicle_model=vehicle_model,
            lanes=lanes,
            adapt=adapt,
            options=options,
        )
        self._source, self._lanes = shared or self, lanes
        self._settings = settings
        self._network = None if model is None else HeatmapNetwork(model, settings.seed)
        self._calibration = Adaptation(FUTURE_TIMES, SAMPLE_STEP) if adapt and takes_prior(model) else None
        self._adaptations += [self._calibration] if self._calibration else []
        if shared:
            self._follow(shared)
        self._filter = GroundKalman(SAMPLE_STEP, len(SAMPLE_TIMES), FUTURE_TIMES)
        self._camera = FixedCamera(settings.homography, health) if settings.homography else None
        self._from_boxes = False
        # Boxes get their ids in the image, so that these are the box stage's.
        self._boxes = BoxStage(None, BoxSettings(), CameraSettings(), frames, Health(), options=options)
        self._missed: MissedAgents[HeatmapPredictions] = MissedAgents(settings.max_gap * settings.keep_missed)
        self._due: float | None = None  # ns after `_predicted`
        self._predicted = 0  # ns: the time of the last frame that was due
        if self._network and self.needs_pixels and not self._camera:
            raise InputError(f"{self._network.name} uses a fixed camera's images: set heatmap.homography")
        if settings.grid_size > _MOST_CELLS * settings.grid_resolution:
            raise InputError(
                f"the occupancy grid may have {_MOST_CELLS} cells a side: lower heatmap.grid_size, "
                "or raise heatmap.grid_resolution"
            )

    @property
    def needs_pixels(self) -> bool:
        """True if the bundle looks at images."""
        return self._network is not None and self._network.features.source == "camera"

    @property
    def takes_boxes(self) -> bool:
        """True if a homography puts boxes on the ground. Once any have come, other tracks are ignored."""
        return self._camera is not None

    def prior(self) -> Prior | None:
        """What the maps of the newest tracks build on; None if they reach no fixed frame."""
        return Prior.of(self._source, self._lanes)

    def ingest(self, value: Value, received: int = 0) -> bool:
        if self._source is not self:
            return self._catch_up()
        if isinstance(value, BoxTracks) and self._camera:
            self._from_boxes = True
            if self._boxes.ingest(value, received) and (note := self._boxes.health.notes.get("blank_id")):
                assert self._boxes.moment is not None
                value, self.health.notes["blank_id"] = self._boxes.moment.tracks, note
            return super().ingest(self._camera.on_ground(value, (*self._frames.fixed, "map")[0]), received)
        return not (self._from_boxes and isinstance(value, GroundTracks)) and super().ingest(value, received)

    def occupancy(self, predictions: HeatmapPredictions) -> Occupancy:
        """The grid for the newest predictions, around the vehicle or else around the tracks."""
        time = self._moment.time if self._moment else predictions.stamp
        centre, settings = self._centre(predictions.frame, time, predictions.positions), self._settings
        # A missed agent's last maps are swept for longer, and the later ones are wider.
        grid, *others = (
            occupancy_grid(
                each, centre, settings.grid_size, settings.grid_resolution, settings.grid_span + age
            )
            for age, each in [(0.0, predictions), *self._missed.kept()]
        )
        for other in others:
            grid = replace(grid, cells=1 - (1 - grid.cells) * (1 - other.cells))
        return grid

    def _follow(self, source: TrajectoryStage[Any]) -> None:
        self._transforms, self._tracks, self._map = source._transforms, source._tracks, source._map
        source._adaptations += self._adaptations

    def _catch_up(self) -> bool:
        """Take the newest frame of the stage that is followed. True if it is a new one."""
        before, self._moment, self._placed = self._moment, self._source.moment, self._source._placed
        if self._moment is None or (before and self._moment.time < before.time):
            self._due = None
        return self._moment is not None and self._moment is not before

    def _add_view(self, view: Camera | Image) -> None:
        if isinstance(view, Image) and self._camera:
            self._camera.add(view)

    def _start_afresh(self, after: float) -> None:
        super()._start_afresh(after)
        self._due = None

    def _is_due(self, time: int) -> bool:
        if not self._settings.rate or (self._due is not None and time == self._predicted):
            return True
        period = 1e9 / self._settings.rate
        late = 0.0 if self._due is None else time - self._predicted - self._due
        if late < -_EARLY * period:
            return False
        # A frame's delay is subtracted from the next wait, so that the rate holds on average.
        self._predicted, self._due = time, period - (late if late < period else 0)
        return True

    def _centre(self, frame: str, time: int, positions: Floats) -> Floats:
        """(3,): the ground under the vehicle, or without one, the middle of the (N, 3) positions."""
        if (vehicle := self._vehicle_pose(frame, time)) is not None:
            base = self._transforms.vehicle_frame(self._frames.base)
            return vehicle[:3] @ (0, 0, self._frames.ground_in(base, self._transforms), 1)
        if not len(positions):
            return np.zeros(3)
        # One stray track must not draw the grid away from all others.
        distances = np.linalg.norm(positions - positions.mean(0), axis=1)
        return positions[distances <= 3 * np.median(distances) + 1e-6].mean(0)

    def _predict(self, moment: Moment[GroundTracks]) -> HeatmapPredictions | None:
        tracks = self._placed
        if tracks is None or not self._is_due(moment.time):
            return None
        if self._network and self._network.takes_prior:
            answer, missing = self._around_prior(self._network, tracks, moment)
        else:
            answer, missing = self._from_histories(tracks, moment)
        predictions = HeatmapPredictions(
            stamp=tracks.stamp,
            frame=tracks.frame,
            step=STEP,
            ids=tracks.ids,
            labels=tracks.labels,
            models=answer.models,
            probabilities=np.ones((len(tracks), 1)),
            points=answer.points[:, None],
            influence_ids=[[] for _ in tracks.ids],
            influence_weights=np.zeros((len(tracks), 0)),
            missing_inputs=missing,
            positions=tracks.positions,
            headings=tracks.headings,
            extents=tracks.extents,
            maps=answer.maps,
            variances=answer.variances,
        )
        self._missed.add(moment.time, predictions)
        return predictions

    def _around_prior(
        self, network: HeatmapNetwork, tracks: GroundTracks, moment: Moment[GroundTracks]
    ) -> tuple[_Answer, tuple[str, ...]]:
        """The answer for all tracks, and the inputs that were missing."""
        prior, wanted, corrected = self.prior(), np.ones(len(tracks), bool), None
        assert prior is not None  # both stages place the same tracks
        by_id = np.argsort(prior.slots)
        rows = self._nearest_of(network, tracks, by_id[prior.suited(network.classes)[by_id]], moment.time)
        if len(rows):
            corrected = self._corrected_prior(network, prior, tracks, moment.keys, rows)
            wanted[corrected.rows] = False
        maps, points = prior.maps(wanted, network.size)
        plain = _Answer(
            list(prior.trajectories.models), np.arange(len(tracks)), maps, points, np.zeros(points.shape[:2])
        )
        return plain.overruled(corrected), prior.trajectories.missing_inputs

    def _corrected_prior(
        self, network: HeatmapNetwork, prior: Prior, tracks: GroundTracks, keys: list[str], rows: Ints
    ) -> _Answer:
        calibration, count, ids = self._calibration, len(tracks), [tracks.ids[row] for row in rows]
        samples, lengths = prior.users.samples[:count], prior.users.sample_counts[:count]
        subjects = ground_subjects(keys, tracks.labels, [network.name] * count, samples, lengths)
        widening = calibration.spread_factors(subjects)[rows] if calibration else 1.0
        answer = self._finite(
            network, rows, *network.corrected(prior.outlook, prior.slots[rows], ids, widening)
        )
        if calibration:
            regions = MapRegions(answer.maps, JITTER_SHARE**2 * tracks.covariances[answer.rows])
            calibration.remember(subjects, regions, rows=answer.rows)
        return _blurred(answer, tracks)

    def _from_histories(
        self, tracks: GroundTracks, moment: Moment[GroundTracks]
    ) -> tuple[_Answer, tuple[str, ...]]:
        """Likewise, for a bundle that takes no prior, or without one."""
        samples, lengths = self.histories.resampled(moment.time, moment.keys, SAMPLE_TIMES)
        network, footage, learned = self._network, None, None
        if network and self._camera and self.needs_pixels:
            footage = self._camera.footage(moment.time, STEP * network.features.ages)
        blind = self.needs_pixels and footage is None
        if network and not blind:
            learned = self._ask_network(network, tracks, moment.time, samples, lengths, footage)
        return self._ask_kalman(tracks, samples, lengths).overruled(learned), ("image",) if blind else ()

    def _nearest_of(self, network: HeatmapNetwork, tracks: GroundTracks, rows: Ints, time: int) -> Ints:
        """As many of these tracks as the network may predict. Ties go to the first."""
        known = [row for row, label in enumerate(tracks.labels) if label in KINDS]
        offsets = tracks.positions[rows] - self._centre(tracks.frame, time, tracks.positions[known])
        nearest = np.argsort(np.hypot(*offsets.T[:2]).round(6), kind="stable")
        most = min(self._settings.max_agents, network.most_agents)
        return rows[nearest[: min(most, self.budget or most)]]

    def _ask_kalman(self, tracks: GroundTracks, samples: Floats, lengths: Ints) -> _Answer:
        modes = self._filter.predict(tracks, samples, lengths)
        points = modes.points[:, 0]
        yaws = yaws_of(points[:, -1] - points[:, 0], tracks.covariances)
        variances = modes.covariances[:, 0, :, :1] + variances_along(tracks.covariances, yaws)[:, None]
        maps = gaussian_maps(
            points.copy(), variances, yaws, self._network.size if self._network else _MAP_SIZE
        )
        return _Answer(
            [KALMAN] * len(tracks), np.arange(len(tracks)), maps, points, np.zeros(points.shape[:2])
        )

    def _ask_network(
        self,
        network: HeatmapNetwork,
        tracks: GroundTracks,
        time: int,
        samples: Floats,
        sample_counts: Ints,
        footage: Footage | None,
    ) -> _Answer | None:
        """None if no track suits the network."""
        # Sorted by id, so that ties do not depend on the tracker's order.
        known = [row for row, label in enumerate(tracks.labels) if label in KINDS]
        rows = np.array(sorted(known, key=tracks.ids.__getitem__), int)
        lengths = steps_covered(sample_counts[rows])
        suited = np.array([tracks.labels[row] in network.classes for row in rows], bool)
        history = steadied_history(samples[rows], sample_counts[rows])
        slow = np.linalg.norm(history[:, -1] - history[:, -2], axis=1) <= _FASTEST * STEP
        ready = rows[suited & slow & (lengths >= MIN_HISTORY_STEPS)]
        targets = np.isin(rows, self._nearest_of(network, tracks, ready, time))
        if not targets.any():
            return None
        scene = HeatmapScenes(
            history=history[None],
            lengths=lengths[None],
            kinds=kinds_of([tracks.labels[row] for row in rows], history, tracks.covariances[rows])[None],
            covariances=tracks.covariances[None, rows],
            headed=np.isfinite(tracks.headings[None, rows]),
            targets=targets[None],
            footage=[footage] if footage else None,
        )
        rows = rows[targets]
        maps, variances = network.predict(scene, [tracks.ids[row] for row in rows])
        return _blurred(self._finite(network, rows, maps, variances), tracks)

    def _finite(self, network: HeatmapNetwork, rows: Ints, maps: Heatmaps, variances: Floats) -> _Answer:
        """The network's answer for those of the tracks whose numbers are finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            sums = maps.cells[..., 0, 0] + maps.centres.sum(2) + np.log(maps.resolutions) + variances
        finite = np.isfinite(sums).all(1)
        if not finite.all():
            self.health.report_not_finite(network.name, int((~finite).sum()))
            rows, maps, variances = rows[finite], maps.take(finite), variances[finite]
        return _Answer([network.name] * len(rows), rows, maps, peaks(maps), variances)


def _blurred(answer: _Answer, tracks: GroundTracks) -> _Answer:
    """The tracker's uncertainty widens every map."""
    covariances, maps = tracks.covariances[answer.rows], answer.maps
    if not covariances.any():
        return answer
    return replace(answer, maps=widened(maps, variances_along(covariances, maps.yaws)))
