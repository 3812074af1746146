"""Where the lane map lies, seen from the tracks."""

from typing import TYPE_CHECKING

from traj_predictor.core.arrays import Floats
from traj_predictor.core.errors import TransformError
from traj_predictor.core.health import Health
from traj_predictor.core.tracks import GroundTracks
from traj_predictor.core.transforms import TransformBuffer

if TYPE_CHECKING:
    from traj_predictor.core.lanes import LaneGraph


class MapPlacer:
    """Follows the map's pose through TF, and says when the map is of no use."""

    def __init__(self, lanes: "LaneGraph", transforms: TransformBuffer, health: Health) -> None:
        self.pose: Floats | None = None  # (4, 4) the lanes' frame in the tracks'
        self._lanes = lanes
        self._transforms = transforms
        self._health = health

    def place(self, tracks: GroundTracks, time: int) -> bool:
        """Find `pose` at `time` ns. False if there is none."""
        try:
            self.pose = self._transforms.lookup(tracks.frame, self._lanes.frame, time)
        except TransformError as error:
            self.pose = None
            self._health.report(
                "no_map_transform",
                f"predicting without the map: {error}. Publish that transform, or set map.frame to the frame "
                "that the map's coordinates are in",
            )
        return self.pose is not None
