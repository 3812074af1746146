"""The `agent_predictor` node."""

from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.io.autoware_messages import PREDICTED_OBJECTS
from traj_predictor.io.autoware_output import AutowareOutput
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.io.object_messages import TRACKED_OBJECTS
from traj_predictor.io.prediction_messages import TRAJECTORIES, trajectories_message
from traj_predictor.nodes.base import Output, run_node
from traj_predictor.nodes.messages import check_layout
from traj_predictor.nodes.stage_node import GroundNode
from traj_predictor.pipeline.setup import PREDICTED_OBJECTS_TOPIC, TRAJECTORIES_TOPIC, open_stage
from traj_predictor.stages.agent.stage import AgentStage


class AgentPredictor(GroundNode):
    """Tracks in metres in; ranked trajectories out, and for Autoware, PredictedObjects."""

    stage: AgentStage

    def __init__(self) -> None:
        super().__init__("agent_predictor")
        lanes = load_lanes(self.settings.map)
        self._autoware = AutowareOutput(self.settings.autoware, lanes)
        self._predicted_objects = self._autoware_topic() if self._autoware.wanted else None
        self.stage, self.models = open_stage("agent", self.settings, self.health, lanes, background=True)
        self._trajectories = self.add_output(TRAJECTORIES_TOPIC, TRAJECTORIES)

    def receive(self, name: str, message_type: str, message: Any) -> None:
        super().receive(name, message_type, message)
        if message_type == TRACKED_OBJECTS:
            self._autoware.remember(message)

    def publish_predictions(self) -> None:
        if (predictions := self.stage.predict()) is None:
            return
        self._trajectories.publish(trajectories_message(predictions))
        if self._autoware.wanted:
            try:
                self._predicted_objects = self._predicted_objects or self._autoware_topic()
            except InputError as error:
                self.health.report("autoware_type", str(error))
            else:
                self._predicted_objects.publish(self._autoware.message(predictions, self.stage.map_pose))

    def _autoware_topic(self) -> Output:
        check_layout(PREDICTED_OBJECTS)
        return self.add_output(PREDICTED_OBJECTS_TOPIC, PREDICTED_OBJECTS)


def main() -> int:
    return run_node(AgentPredictor)
