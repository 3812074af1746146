"""The agent stage: ranked trajectories in metres, for tracks on the ground."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from traj_predictor.core._road_features import Signals
from traj_predictor.core.arrays import Bools, Floats, Ints, Points, as_points
from traj_predictor.core.health import Health
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import KALMAN, GroundPredictions, Predictions
from traj_predictor.core.schema import setting
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.features.frm.windows import HISTORY_TIMES
from traj_predictor.features.social_stage.windows import FUTURE_TIMES
from traj_predictor.runtime.model import Model
from traj_predictor.stages._adapt.adaptation import Adaptation
from traj_predictor.stages._shedding import ground_remoteness
from traj_predictor.stages.agent._adapted import blended, calibrated, ground_subjects, regions_of
from traj_predictor.stages.agent._joint import Company, chosen_together
from traj_predictor.stages.agent._long_paths import LongPredictions, SteadyEnds, long_predictions
from traj_predictor.stages.agent._road_users import EgoVehicle, RoadUsers
from traj_predictor.stages.agent._roads.rules import Plan, RoadRules
from traj_predictor.stages.agent.answer import Answer, strongest_influences
from traj_predictor.stages.agent.frm import VehiclePredictor
from traj_predictor.stages.agent.networks import VehicleNetwork
from traj_predictor.stages.agent.social_stage import PeoplePredictor
from traj_predictor.stages.ground.history import SAMPLE_STEP, SAMPLE_TIMES
from traj_predictor.stages.ground.kalman import GroundKalman
from traj_predictor.stages.ground.modes import Modes
from traj_predictor.stages.ground.stage import GroundStage
from traj_predictor.stages.stage import FrameSettings, Moment, TrackOptions

_Predictions = TypeVar("_Predictions", bound=Predictions)
_THREAT_SAMPLES = 5  # over which a velocity is taken, to tell who comes near
_SAMPLE_AGES = [round(-seconds * 1e9) for seconds in SAMPLE_TIMES[::-1].tolist()]  # ns


@dataclass(frozen=True)
class AgentSettings:
    """Trajectories on the ground."""

    model: str = setting("social-stage", "The bundle for pedestrians and cyclists, or `kalman`")
    vehicle_model: str = setting("frm", "The bundle for motor vehicles, or `kalman`")
    step: float = setting(0.2, "Time between predicted points", "s", low=0.02, high=1.2)
    max_gap: float = setting(1.0, "A track's history restarts after a longer gap", "s", low=0.01, high=10)
    merge_distance: float = setting(
        0.3, "Modes that end within this distance are merged", "m", low=0.001, high=10
    )
    seed: int = setting(0, "Random seed for a vehicle bundle that samples; the shipped one does not", low=0)
    ego_length: float = setting(
        0.0,
        "The ego vehicle's length; 0 is a robot's 0.8, or a car's once it passes 3.5 m/s",
        "m",
        low=0,
        high=50,
    )
    ego_width: float = setting(0.0, "Its width; 0 is a robot's 0.6, or a car's", "m", low=0, high=10)
    ego_offset: float = setting(0.0, "How far its middle is ahead of `frames.base`", "m", low=-25, high=25)
    road_rules: bool = setting(
        True, "Hold paths to routes, crosswalks, fences and signals, and standing vehicles in place"
    )
    signal_timeout: float = setting(2.0, "Older traffic signals count as unknown", "s", low=0.01, high=600)


class TrajectoryStage(GroundStage[_Predictions]):
    """Predicts people with Social-STAGE, motor vehicles with FRM, and all else with a Kalman filter."""

    def __init__(
        self,
        model: Model | None,
        settings: AgentSettings,
        frames: FrameSettings,
        health: Health,
        *,
        vehicle_model: Model | None = None,
        lanes: LaneGraph | None = None,
        adapt: bool = False,
        options: TrackOptions | None = None,
    ) -> None:
        """The Kalman filter answers in place of a model that is None. With no model, nothing is adapted."""
        super().__init__(frames, -SAMPLE_TIMES[0], settings.max_gap, health, lanes, options)
        self._agent_settings, self._lanes = settings, lanes
        self._signals, self._ends = Signals(), SteadyEnds()
        self._planned: tuple[GroundPredictions, Plan | None] | None = None
        self._newest_answer: tuple[GroundPredictions, RoadUsers] | None = None
        self._ego = EgoVehicle(settings.ego_length, settings.ego_width, settings.ego_offset)
        times = settings.step * np.arange(1, math.ceil(FUTURE_TIMES[-1] / settings.step - 1e-6) + 1)
        self._times = times
        self._rules = RoadRules(lanes, times) if settings.road_rules and (model or vehicle_model) else None
        self._kalman = GroundKalman(SAMPLE_STEP, len(SAMPLE_TIMES), times)
        self._people = PeoplePredictor(model, times, settings.merge_distance, health) if model else None
        self._vehicles: VehiclePredictor | None = None
        if vehicle_model:
            network = VehicleNetwork(vehicle_model, settings.seed)
            self._vehicles = VehiclePredictor(network, lanes, times, settings.merge_distance, health)
        if adapt and (model or vehicle_model):
            self._start_adapting(Adaptation(times, SAMPLE_STEP))

    def trajectories(self) -> tuple[GroundPredictions, RoadUsers] | None:
        """For the newest tracks, with all whom they react to. Computed once, until something new arrives."""
        if self._newest_answer is None and self._moment is not None and self._placed is not None:
            self._newest_answer = self._trajectories(self._moment, self._placed)
        return self._newest_answer

    def long_trajectories(self, step: float, horizon: float) -> LongPredictions | None:
        """The newest trajectories at another step and to another horizon, both in seconds."""
        if self.trajectories() is None or self._planned is None or self._moment is None:
            return None
        (free, plan), distance = self._planned, self._agent_settings.merge_distance
        long = long_predictions(free, plan, step, horizon, self._lanes, self.map_pose, distance)
        return self._ends.steadied(long, plan, self._moment.keys, self._moment.time) if plan else long

    def _add_signals(self, signals: Signals) -> None:
        self._signals = signals

    def _before_news(self) -> None:
        super()._before_news()
        self._newest_answer = None

    def _rehearse(self) -> None:
        self.trajectories()

    def _trajectories(
        self, moment: Moment[GroundTracks], tracks: GroundTracks
    ) -> tuple[GroundPredictions, RoadUsers]:
        map_pose = self.map_pose if self._place_map(tracks, moment.time) else None
        samples, lengths = self.histories.resampled(moment.time, moment.keys, SAMPLE_TIMES)
        vehicle = self._transforms.vehicle_frame(self._frames.base)
        poses = self._transforms.find_each(tracks.frame, vehicle, [moment.time - age for age in _SAMPLE_AGES])
        users = self._ego.added_to(RoadUsers.of(tracks, samples, lengths), poses)
        allowed = self._within_budget(moment, tracks, users)
        people = (
            self._people.predict(tracks, samples, lengths, users=users, allowed=allowed)
            if self._people
            else None
        )
        vehicles, missing = None, False
        if self._vehicles and self._vehicles.has_work(tracks):
            vehicles = self._vehicles.predict(
                tracks, samples, lengths, _ego_history(users), map_pose, users=users, allowed=allowed
            )
            missing = map_pose is None
        answers = [answer for answer in (people, vehicles) if answer]
        models, modes = self._joined(tracks, samples, lengths, answers)
        learned = np.array([model != KALMAN for model in models], bool)
        company = Company.of(users, tracks, learned)
        adaptation, stated = self._adaptation if len(tracks) else None, tracks.packed_covariances
        if adaptation:
            subjects = ground_subjects(moment.keys, tracks.labels, models, samples, lengths)
            subjects = replace(subjects, stated=tracks.velocities @ (1, 1j))
            on_lanes = np.zeros(len(tracks), bool)
            if vehicles and map_pose is not None:
                on_lanes[vehicles.rows] = True
            modes, correction = blended(adaptation, subjects, modes, company, on_lanes, self._times)
            modes = calibrated(adaptation, subjects, modes, stated)
        published = modes = chosen_together(modes, company, self._times)
        plan = None
        if self._rules:
            signals = self._signals.at(moment.time, self._agent_settings.signal_timeout)
            modes, plan = self._rules.plan(modes, users, learned, moment.keys, moment.time, map_pose, signals)
            published = plan.applied(modes, self._times, self._agent_settings.merge_distance, starts=True)[0]
        if adaptation and adaptation.wants_lesson:
            adaptation.remember(subjects, regions_of(published, stated), correction)
        influence_ids, influence_weights = strongest_influences(tracks.ids, answers)
        predictions = GroundPredictions(
            stamp=tracks.stamp,
            frame=tracks.frame,
            step=self._agent_settings.step,
            ids=tracks.ids,
            labels=tracks.labels,
            models=models,
            probabilities=modes.probabilities,
            points=modes.points,
            influence_ids=influence_ids,
            influence_weights=influence_weights,
            missing_inputs=("map",) if missing else (),
            positions=tracks.positions,
            headings=tracks.headings,
            extents=tracks.extents,
            covariances=modes.covariances,
        )
        self._planned = predictions, plan
        return replace(predictions, **vars(published)), users

    def _within_budget(
        self, moment: Moment[GroundTracks], tracks: GroundTracks, users: RoadUsers
    ) -> Bools | None:
        """(N,): the tracks that may get a model; None for all."""
        if self.budget is None or len(tracks) <= self.budget:
            return None
        past, count = as_points(users.samples), len(tracks)
        lags = np.clip(users.sample_counts - 1, 1, _THREAT_SAMPLES)
        places, velocities = (
            past[:, -1],
            (past[:, -1] - past[np.arange(len(past)), -1 - lags]) / (lags * SAMPLE_STEP),
        )
        if len(past) > count:
            remoteness = ground_remoteness(places[:count] - places[-1], velocities[:count] - velocities[-1])
        else:
            remoteness = self._remoteness(tracks, moment.time)
        classes = {label for each in (self._people, self._vehicles) if each for label in each.classes}
        wanted = np.array([label in classes for label in tracks.labels])
        return self._shedding.chosen(self.budget, moment.keys, wanted, remoteness)

    def _joined(
        self, tracks: GroundTracks, samples: Floats, lengths: Ints, answers: list[Answer]
    ) -> tuple[list[str], Modes]:
        """Every track's model and modes. Padding repeats the last mode.

        Where two answers have the same track, the later one holds.
        """
        count, size = len(tracks), max([1] + [answer.modes.probabilities.shape[1] for answer in answers])
        probabilities, models = np.zeros((count, size)), np.full(count, KALMAN, object)
        points, covariances = (np.empty((count, size, len(self._times), width)) for width in (2, 3))
        for answer in answers:
            rows, modes, given = answer.rows, answer.modes, answer.modes.probabilities.shape[1]
            probabilities[rows] = 0
            probabilities[rows, :given], models[rows] = modes.probabilities, answer.model
            points[rows, :given], covariances[rows, :given] = modes.points, modes.covariances
            if given < size:
                points[rows, given:] = modes.points[:, -1:]
                covariances[rows, given:] = modes.covariances[:, -1:]
        rest = np.flatnonzero(probabilities[:, 0] == 0)
        if len(rest):
            modes = self._kalman.predict(tracks.take(rest), samples[rest], lengths[rest])
            probabilities[rest, 0], points[rest] = 1, modes.points
            covariances[rest] = modes.covariances + tracks.packed_covariances[rest, None, None]
        return models.tolist(), Modes(probabilities, points, covariances)

    def _forget_tracks(self) -> None:
        super()._forget_tracks()
        self._ego.forget()
        self._ends.forget()
        if self._rules:
            self._rules.forget()


class AgentStage(TrajectoryStage[GroundPredictions]):
    """Publishes the trajectories as they are."""

    name = "agent"

    def _predict(self, moment: Moment[GroundTracks]) -> GroundPredictions | None:
        answer = self.trajectories()
        return answer[0] if answer else None


def _ego_history(users: RoadUsers) -> Points:
    """(S,) complex m: the ego vehicle at as many of the last `HISTORY_TIMES` as odometry and TF know."""
    seen = min(users.sample_counts[users.tracked :].sum(), len(HISTORY_TIMES))
    return users.samples[-1, -seen:] @ (1, 1j) if seen else np.zeros(0, complex)
