"""The `agent_predictor` node."""

from traj_predictor.io.prediction_messages import TRAJECTORIES, trajectories_message
from traj_predictor.io.stage_setup import GROUND_TRACKS_TOPIC, TRAJECTORIES_TOPIC, agent_stage, open_model
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.stage_node import StageNode


class AgentPredictor(StageNode):
    """Tracks in metres in, from the user's tracker or else from the box stage; ranked trajectories out."""

    def __init__(self) -> None:
        super().__init__("agent_predictor")
        self.model = open_model(self.settings.agent.model, self.settings, background=True)
        self.stage = agent_stage(self.model, self.settings, self.health)
        self._objects = self.add_tracks("objects", "objects")
        self._lifted = self.add_tracks(GROUND_TRACKS_TOPIC, "objects")
        self._trajectories = self.add_output(TRAJECTORIES_TOPIC, TRAJECTORIES)

    def publish_predictions(self) -> None:
        if (predictions := self.stage.predict()) is not None:
            self._trajectories.publish(trajectories_message(predictions))

    def tick(self) -> None:
        self._lifted.wanted = not self._objects.has_publisher
        self.report_silence([self._objects, self._lifted] if self._lifted.wanted else [self._objects])


def main() -> int:
    return run_node(AgentPredictor)
