"""The agent stage's trajectories as the prior of the maps, for the stage and for training alike."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, as_points, pairs
from traj_predictor.core.heatmaps import Heatmaps
from traj_predictor.core.labels import PEDESTRIAN
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import planar
from traj_predictor.core.predictions import GroundPredictions
from traj_predictor.features.gre._outlook import Mixtures, Outlook
from traj_predictor.features.gre.scenes import KINDS, kinds_of
from traj_predictor.features.social_stage.windows import FUTURE_TIMES, MIN_HISTORY_STEPS
from traj_predictor.stages.agent._road_users import RoadUsers
from traj_predictor.stages.agent.answer import Retiming
from traj_predictor.stages.agent.stage import TrajectoryStage
from traj_predictor.stages.ground.history import steadied_history, steps_covered
from traj_predictor.stages.ground.modes import Modes
from traj_predictor.stages.heatmap._mixture_maps import mixture_maps
from traj_predictor.stages.heatmap.maps import yaws_of


@dataclass(frozen=True)
class Prior:
    """One frame's N tracks, and the ego vehicle if it is known."""

    trajectories: GroundPredictions
    users: RoadUsers
    outlook: Outlook
    slots: Ints  # (N,) each track's row in the outlook

    @classmethod
    def of(cls, stage: TrajectoryStage[Any], lanes: LaneGraph | None) -> "Prior | None":
        """For the stage's newest frame; None if its tracks reach no fixed frame."""
        answer, tracks = stage.trajectories(), stage.placed_tracks()
        if answer is None or tracks is None:
            return None
        trajectories, users = answer
        count, pose = len(tracks), stage.map_pose
        # Sorted by id, so that ties do not depend on the tracker's order.
        order = np.array(
            [*sorted(range(count), key=tracks.ids.__getitem__), *range(count, len(users.labels))], int
        )
        history = steadied_history(users.samples, users.sample_counts)
        lengths = steps_covered(users.sample_counts)
        covariances = np.concatenate([tracks.covariances, np.zeros((len(order) - count, 2, 2))])
        kinds = kinds_of(
            [each if each in KINDS else PEDESTRIAN for each in users.labels], history, covariances
        )
        ego = Mixtures.straight(history[count:], lengths[count:], kinds[count:])
        outlook = Outlook(
            history=history[order],
            lengths=lengths[order],
            kinds=kinds[order],
            headings=users.headings[order],
            sizes=users.sizes[order],
            covariances=covariances[order],
            prior=_mixtures(trajectories, order[:count], ego),
            lanes=None if pose is None else lanes,
            map_pose=(1, 0) if pose is None else planar(pose),
        )
        return cls(trajectories, users, outlook, np.argsort(order)[:count])

    def suited(self, classes: tuple[str, ...]) -> Bools:
        """(N,): the tracks of those classes that have a velocity."""
        known = np.array([label in classes for label in self.trajectories.labels], bool)
        return known & (self.outlook.lengths[self.slots] >= MIN_HISTORY_STEPS)

    def maps(self, wanted: Bools, size: int) -> tuple[Heatmaps, Floats]:
        """The tracks' mixtures as they are, on size x size cells, and their (N, T, 2) likeliest paths.

        Only the (N,) `wanted` maps are filled in.
        """
        own = self.outlook.prior
        likeliest = own.points[self.slots, 0]
        yaws = yaws_of(likeliest[:, -1] - likeliest[:, 0], self.outlook.covariances[self.slots])
        centres, resolutions, cells = mixture_maps(
            own.probabilities, as_points(own.points), own.covariances, self.slots, yaws, wanted, size
        )
        return Heatmaps(pairs(centres), resolutions, yaws, cells), likeliest


def _mixtures(trajectories: GroundPredictions, order: Ints, ego: Mixtures) -> Mixtures:
    """The published modes of the tracks in this order, at the times of the maps; then the ego's one mode."""
    count, size, steps, _ = trajectories.points.shape
    shape = count + len(ego.points), size, len(FUTURE_TIMES)
    odds, points, covariances = np.zeros(shape[:2]), np.empty(shape, complex), np.empty((*shape, 3))
    modes = Modes(trajectories.probabilities, trajectories.points, trajectories.covariances)
    _retiming(trajectories.step, steps).fill(
        points, covariances, modes, trajectories.positions, order, np.zeros((count, 3))
    )
    odds[:count], odds[count:, 0] = trajectories.probabilities[order], 1
    points[count:], covariances[count:] = as_points(ego.points), ego.covariances
    return Mixtures(odds, pairs(points), covariances)


@lru_cache(maxsize=8)
def _retiming(step: float, count: int) -> Retiming:
    return Retiming(step * np.arange(1, count + 1), FUTURE_TIMES)
