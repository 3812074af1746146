"""The `agent_predictor` node."""

import time
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.io.autoware_messages import PREDICTED_OBJECTS
from traj_predictor.io.autoware_output import AutowareOutput
from traj_predictor.io.fields import Outgoing, header
from traj_predictor.io.maps.load import load_lanes
from traj_predictor.io.object_messages import TRACKED_OBJECTS
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.messages import check_layout
from traj_predictor.nodes.stage_node import GroundNode
from traj_predictor.pipeline.setup import CYCLIC_TIME_TOPIC, PREDICTED_OBJECTS_TOPIC, PROCESSING_TIME_TOPIC
from traj_predictor.stages.agent.stage import AgentStage

_TIMING = "autoware_internal_debug_msgs/msg/Float64Stamped"


class AgentPredictor(GroundNode):
    """Tracks in metres in; ranked trajectories out, and for Autoware, PredictedObjects."""

    stage: AgentStage

    def __init__(self) -> None:
        super().__init__("agent_predictor")
        lanes = load_lanes(self.settings.map)
        self._autoware = AutowareOutput(self.settings.autoware, lanes)
        if self._autoware.wanted:
            self._offer_autoware_topic()
        self._last_published: float | None = None  # s
        if self.settings.autoware.timing:
            self._offer_timing()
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
        if PROCESSING_TIME_TOPIC in self.outputs:
            self._publish_timing()

    def _offer_timing(self) -> None:
        try:
            check_layout(_TIMING)
        except InputError as error:
            self.health.report("autoware_timing", str(error))
            return
        for topic in (PROCESSING_TIME_TOPIC, CYCLIC_TIME_TOPIC):
            self.outputs[topic] = self.add_output(topic, _TIMING, depth=1)

    def _publish_timing(self) -> None:
        """Milliseconds since the tracks arrived, and since the last prediction."""
        now, stamp = time.perf_counter(), header(self.get_clock().now().nanoseconds, "")["stamp"]
        for topic, since in ((PROCESSING_TIME_TOPIC, self._woken), (CYCLIC_TIME_TOPIC, self._last_published)):
            if since is not None:
                self.publish_message(topic, Outgoing(_TIMING, {"stamp": stamp, "data": 1e3 * (now - since)}))
        self._last_published = now

    def _offer_autoware_topic(self) -> None:
        check_layout(PREDICTED_OBJECTS)
        self.outputs[PREDICTED_OBJECTS_TOPIC] = self.add_output(PREDICTED_OBJECTS_TOPIC, PREDICTED_OBJECTS)


def main() -> int:
    return run_node(AgentPredictor)
