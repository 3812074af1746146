"""The `evaluator` node."""

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from traj_predictor.evaluation.scoring.against import read_predictions
from traj_predictor.evaluation.scoring.results import StageResult
from traj_predictor.evaluation.scoring.scorer import Scorer
from traj_predictor.evaluation.scoring.summary import WORSE, flattened, overview
from traj_predictor.evaluation.scoring.text import verdicts
from traj_predictor.nodes.base import run_node
from traj_predictor.nodes.sensor_node import SensorNode
from traj_predictor.pipeline import setup as stage_setup
from traj_predictor.pipeline.outputs import OUTPUT_TOPICS
from traj_predictor.stages.stage import Value

_PREDICTIONS = {topic: OUTPUT_TOPICS[topic].type for topic in stage_setup.STAGE_OUTPUTS.values()}
_DEPTH = 300
_PERIOD = 1.0  # s between two messages of scores


class Evaluator(SensorNode):
    """Predictions and the vehicle's poses in; each stage's scores since the node's start out."""

    def __init__(self) -> None:
        super().__init__("evaluator")
        self._scorer = Scorer(self.settings)
        self._scores = self.create_publisher(DiagnosticArray, stage_setup.SCORES_TOPIC, 1)
        self._published = 0.0  # s, on the monotonic clock
        self.add_sensor("camera_info", depth=_DEPTH, latched=True)
        self.add_sensor(stage_setup.GROUND_TRACKS_TOPIC, "objects", depth=_DEPTH)
        self._predictions = [
            self.add_input(topic, [kind], self._receive_predictions, depth=_DEPTH)
            for topic, kind in _PREDICTIONS.items()
        ]
        for each in self._predictions:
            each.before = self.catch_up

    def tick(self) -> None:
        self.report_silence(self._predictions)
        if time.monotonic() - self._published >= _PERIOD:
            self._published = time.monotonic()
            self._scorer.catch_up()
            message = DiagnosticArray(status=[self._status(*item) for item in self._scorer.results.items()])
            message.header.stamp = self.get_clock().now().to_msg()
            self._scores.publish(message)

    def ingest(self, value: Value) -> None:
        self._scorer.add(value, time.time_ns())

    def _receive_predictions(self, message_type: str, message: Any) -> None:
        self._scorer.add(read_predictions(message_type, message, self.settings), time.time_ns())

    def _status(self, stage: str, result: StageResult) -> DiagnosticStatus:
        metrics = overview(result)
        verdict, words, ground = next(verdicts(metrics))
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if verdict == WORSE else DiagnosticStatus.OK,
            name=stage,
            message=f"{words} ({ground})"
            if metrics["predictions"]
            else "waiting for the tracks' later positions",
            hardware_id="traj_predictor",
            values=[KeyValue(key=key, value=str(value)) for key, value in flattened(metrics)],
        )


def main() -> int:
    return run_node(Evaluator)
