"""Where the lane map lies in the tracks' frame."""

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.health import Health
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.poses import inverted, moved
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.core.transforms import TransformBuffer

_NEAR = 100.0  # m from a lane, within which at least one track must be
_HOLD = 2_000_000_000  # ns for which a pose stays good: localisation is slow, and drifts little
_RECHECK = 1_000_000_000  # ns


class MapPlacer:
    """Follows the map's pose through TF, and says when the map is of no use."""

    def __init__(self, lanes: LaneGraph, transforms: TransformBuffer, health: Health) -> None:
        self.pose: Floats | None = None  # (4, 4) the lanes' frame in the tracks'
        self._lanes = lanes
        self._transforms = transforms
        self._health = health
        self._found: tuple[str, int] | None = None  # the frame and time of `pose`
        self._near_at: int | None = None  # ns
        lanes.distances(lanes.centrelines[0])  # builds the search tree before the first frame

    def forget(self) -> None:
        """Drop what earlier frames showed."""
        self.pose = self._found = self._near_at = None

    def place(self, tracks: GroundTracks, time: int) -> bool:
        """Find `pose` at `time` ns. False if there is none, or the lanes are nowhere near the tracks."""
        try:
            self.pose = self._transforms.lookup(tracks.frame, self._lanes.frame, time)
            self._found = tracks.frame, time
        except TransformError as error:
            if self._found is None or self._found[0] != tracks.frame or time - self._found[1] > _HOLD:
                self.forget()
                self._health.report(
                    "no_map_transform",
                    f"predicting without the map: {error}. Publish that transform, or set map.frame to the "
                    "frame that the map's coordinates are in",
                )
        return self.pose is not None and self._near(tracks, self.pose, time)

    def _near(self, tracks: GroundTracks, pose: Floats, time: int) -> bool:
        if not len(tracks) or (self._near_at is not None and time - self._near_at < _RECHECK):
            return True
        points = moved(inverted(pose), tracks.positions)[:, :2]
        distances = self._lanes.distances(points)
        if distances.min() <= _NEAR:
            self._near_at = time
            return True
        (x, y), (lane_x, lane_y) = points[distances.argmin()], self._lanes.centrelines[0][0]
        self._health.report(
            "map_far_away",
            "the map lies nowhere near the tracks, so it is not used: the nearest lane is "
            f"{distances.min():.0f} m away. In '{self._lanes.frame}', a track is at ({x:.0f}, {y:.0f}) and a "
            f"lane at ({lane_x:.0f}, {lane_y:.0f}): check map.origin, map.projection and map.frame",
        )
        return False
