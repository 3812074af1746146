"""What a GRE with a prior sees of a moment: every road user's past, body and predicted trajectories."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core._kernels import Ints1, Points2, kernel
from traj_predictor.core.arrays import Floats, Ints, Points, as_points, pairs
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.features.gre.scenes import HeatmapScenes
from traj_predictor.features.social_stage.windows import CYCLIST, FUTURE_TIMES, STEP

_USUAL_BODIES = np.array([USUAL_SIZES[label][:2] for label in (PEDESTRIAN, CYCLIST, "car")])  # by kind
_ACCELERATIONS = np.array([0.3, 1.2, 1.2])  # m/s in one second, by kind, as in the Kalman filter
_STRAIGHT_COVARIANCES = (_ACCELERATIONS[:, None] ** 2 * FUTURE_TIMES**3 / 3)[..., None] * (1, 0, 1)
_VELOCITY_STEPS = 2


@dataclass(frozen=True)
class Mixtures:
    """The futures of U road users, as M Gaussians at `FUTURE_TIMES`, in metres in a fixed frame."""

    probabilities: Floats  # (U, M) the published order, so the likeliest is first; 0 for padding
    points: Floats  # (U, M, 12, 2)
    covariances: Floats  # (U, M, 12, 3) xx, xy and yy in m²

    @classmethod
    def straight(cls, history: Floats, lengths: Ints, kinds: Ints) -> "Mixtures":
        """Constant velocity, from (U, 8, 2) histories of which the last (U,) steps were seen."""
        points = _straight(as_points(history), lengths)
        return cls(np.ones((len(points), 1)), pairs(points)[:, None], _STRAIGHT_COVARIANCES[kinds, None])

    def take(self, rows: Ints) -> "Mixtures":
        """Those of some road users."""
        return Mixtures(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Outlook:
    """U road users of any class, which may include the ego vehicle. Metres in a fixed frame."""

    history: Floats  # (U, 8, 2) oldest first; steps before a track began repeat its oldest position
    lengths: Ints  # (U,) how many of the last steps were observed
    kinds: Ints  # (U,) `WALKER`, `RIDER` or `VEHICLE`
    headings: Floats  # (U,) rad; NaN if unknown
    sizes: Floats  # (U, 2) length and width
    covariances: Floats  # (U, 2, 2) of the present position in m²; zero if unknown
    prior: Mixtures  # whose covariances include those of the present position
    lanes: LaneGraph | None = None
    map_pose: tuple[complex, complex] = (1, 0)  # the turn and shift from the lanes' frame

    @classmethod
    def of_scene(cls, scene: HeatmapScenes) -> tuple["Outlook", Ints]:
        """One moment with constant velocity as its prior, and the rows of its targets."""
        used = scene.lengths[0] > 0
        history, lengths, kinds = scene.history[0, used], scene.lengths[0, used], scene.kinds[0, used]
        outlook = cls(
            history=history,
            lengths=lengths,
            kinds=kinds,
            headings=np.full(len(kinds), np.nan),
            sizes=_USUAL_BODIES[kinds],
            covariances=scene.covariances[0, used],
            prior=Mixtures.straight(history, lengths, kinds),
        )
        return outlook, np.flatnonzero(scene.targets[0, used])


@kernel
def _straight(history: Points2, lengths: Ints1) -> Points:
    points = np.empty((len(history), len(FUTURE_TIMES)), np.complex128)
    for row, track in enumerate(history):
        steps = min(max(lengths[row] - 1, 1), _VELOCITY_STEPS)
        for step, time in enumerate(FUTURE_TIMES):
            points[row, step] = track[-1] + (track[-1] - track[-1 - steps]) * (time / (STEP * steps))
    return points
