"""The `agent_predictor` node."""

from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.io.autoware_messages import PREDICTED_OBJECTS
from traj_predictor.io.autoware_output import AutowareOutput
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.io.object_messages import TRACKED_OBJECTS
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.messages import check_layout
from traj_predictor.nodes.stage_node import GroundNode
from traj_predictor.pipeline.setup import PREDICTED_OBJECTS_TOPIC
from traj_predictor.stages.agent.stage import AgentStage


class AgentPredictor(GroundNode):
    """Tracks in metres in; ranked trajectories out, and for Autoware, PredictedObjects."""

    stage: AgentStage

    def __init__(self) -> None:
        super().__init__("agent_predictor")
        lanes = load_lanes(self.settings.map)
        self._autoware = AutowareOutput(self.settings.autoware, lanes)
        if self._autoware.wanted:
            self._offer_autoware_topic()
        self.open_stage("agent", lanes)

    def receive(self, name: str, message_type: str, message: Any) -> None:
        super().receive(name, message_type, message)
        if message_type == TRACKED_OBJECTS:
            self._autoware.remember(message)

    def publish_predictions(self) -> None:
        if self._autoware.wanted and PREDICTED_OBJECTS_TOPIC not in self.outputs:
            try:
                self._offer_autoware_topic()
            except InputError as error:
                self.health.report("autoware_type", str(error))
        offered = PREDICTED_OBJECTS_TOPIC in self.outputs
        self.publish_result(self.stage.predict(), self._autoware if offered else None)

    def _offer_autoware_topic(self) -> None:
        check_layout(PREDICTED_OBJECTS)
        self.outputs[PREDICTED_OBJECTS_TOPIC] = self.add_output(PREDICTED_OBJECTS_TOPIC, PREDICTED_OBJECTS)


def main() -> int:
    return run_node(AgentPredictor)
