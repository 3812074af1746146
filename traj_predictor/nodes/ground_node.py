"""A node whose stage takes tracks on the ground."""

from traj_predictor.io.stage_setup import GROUND_TRACKS_TOPIC
from traj_predictor.nodes.stage_node import StageNode


class GroundNode(StageNode):
    """Takes the user's tracks in metres, or while nothing publishes those, the box stage's lifted ones."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.tracks = [self.add_tracks("objects", "objects")]
        self._lifted = self.add_tracks(GROUND_TRACKS_TOPIC, "objects")

    def tick(self) -> None:
        self._lifted.wanted = not any(each.has_publisher for each in self.tracks)
        self.report_silence([*self.tracks, self._lifted] if self._lifted.wanted else self.tracks)
