"""The `risk_predictor` node."""

import time
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.io.fields import Outgoing
from traj_predictor.io.prediction_messages import TRAJECTORIES, read_trajectories
from traj_predictor.io.risk_messages import SPEED_LIMIT
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.messages import check_layout
from traj_predictor.nodes.stage_node import StageNode
from traj_predictor.pipeline.setup import SPEED_LIMIT_TOPIC, TRAJECTORIES_TOPIC
from traj_predictor.stages.risk.stage import RiskStage


class RiskPredictor(StageNode):
    """Trajectories and the plan in; the risk of contact, a speed limit and a grid out."""

    stage: RiskStage

    def __init__(self) -> None:
        super().__init__("risk_predictor")
        self.open_stage("risk")
        self._trajectories = self._add_trigger(TRAJECTORIES_TOPIC, [TRAJECTORIES], self._receive_trajectories)
        try:
            check_layout(SPEED_LIMIT)
            self.outputs[SPEED_LIMIT_TOPIC] = self.add_output(SPEED_LIMIT_TOPIC, SPEED_LIMIT)
        except InputError as error:
            self.health.notes["speed_limit"] = f"the speed limit is only in the risk message: {error}"

    def publish_message(self, topic: str, message: Outgoing) -> None:
        if topic in self.outputs:
            super().publish_message(topic, message)

    def tick(self) -> None:
        self.catch_up()
        self._drain_and_predict()  # what has come in time is not overdue
        self.publish_result(self.stage.overdue(time.time_ns()))
        self.report_silence([self._trajectories])

    def figures(self) -> dict[str, object]:
        return {name: value for name, value in super().figures().items() if name not in ("model", "backend")}

    def close(self) -> None:
        """Nav2 keeps the last limit and the last grid for ever, so they must not say "free"."""
        self.publish_result(self.stage.stopped(time.time_ns()))
        super().close()

    def _receive_trajectories(self, _: str, message: Any) -> None:
        self._unpredicted += self.stage.ingest(read_trajectories(message), time.time_ns())


def main() -> int:
    return run_node(RiskPredictor)
