"""The `evaluator` node."""

import time
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from traj_predictor.evaluation.scoring.against import read_predictions
from traj_predictor.evaluation.scoring.results import StageResult
from traj_predictor.evaluation.scoring.scorer import Scorer
from traj_predictor.evaluation.scoring.summary import WORSE, flattened, overview
from traj_predictor.evaluation.scoring.wording import verdicts
from traj_predictor.io import stage_setup
from traj_predictor.io.heatmap_messages import HEATMAPS
from traj_predictor.io.inputs import INPUT_TYPES, read_values
from traj_predictor.io.prediction_messages import BOX_PREDICTIONS, TRAJECTORIES
from traj_predictor.nodes.base import BaseNode, run_node

SCORES_TOPIC = "predictions/scores"

_PREDICTIONS = {
    stage_setup.BOX_PREDICTIONS_TOPIC: BOX_PREDICTIONS,
    stage_setup.TRAJECTORIES_TOPIC: TRAJECTORIES,
    stage_setup.HEATMAPS_TOPIC: HEATMAPS,
}
_DEPTH = 300
_PERIOD = 1.0  # s between two messages of scores


class Evaluator(BaseNode):
    """Predictions and the vehicle's poses in; each stage's scores since the node's start out."""

    def __init__(self) -> None:
        super().__init__("evaluator")
        self._scorer = Scorer(self.settings)
        self._scores = self.create_publisher(DiagnosticArray, SCORES_TOPIC, 1)
        self._published = 0.0  # s, on the monotonic clock
        self._sensors = [
            self.add_input(
                topic, INPUT_TYPES[name], partial(self._receive_sensor, name), depth=_DEPTH, **options
            )
            for name, topic, options in (
                ("tf_static", "/tf_static", {"latched": True, "reliability": "auto"}),
                ("tf", "/tf", {"reliability": "auto"}),
                ("odom", "odom", {}),
                ("camera_info", "camera_info", {}),
                ("objects", stage_setup.GROUND_TRACKS_TOPIC, {}),
            )
        ]
        self._predictions = [
            self.add_input(topic, [kind], self._receive_predictions, depth=_DEPTH)
            for topic, kind in _PREDICTIONS.items()
        ]
        for each in self._predictions:
            each.before = self._drain_sensors

    def tick(self) -> None:
        self.report_silence(self._predictions)
        if time.monotonic() - self._published >= _PERIOD:
            self._published = time.monotonic()
            self._scorer.catch_up()
            message = DiagnosticArray(status=[self._status(*item) for item in self._scorer.results.items()])
            message.header.stamp = self.get_clock().now().to_msg()
            self._scores.publish(message)

    def _drain_sensors(self) -> None:
        for sensor in self._sensors:
            sensor.drain()

    def _receive_sensor(self, name: str, message_type: str, message: Any) -> None:
        for value in read_values(name, message_type, message, self.settings):
            self._scorer.add(value, time.time_ns())

    def _receive_predictions(self, message_type: str, message: Any) -> None:
        self._scorer.add(read_predictions(message_type, message, self.settings), time.time_ns())

    def _status(self, stage: str, result: StageResult) -> DiagnosticStatus:
        figures = overview(result)
        verdict, words, ground = next(verdicts(figures))
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if verdict == WORSE else DiagnosticStatus.OK,
            name=stage,
            message=f"{words} ({ground})" if figures["predictions"] else "waiting for the tracks' future",
            hardware_id="traj_predictor",
            values=[KeyValue(key=key, value=str(value)) for key, value in flattened(figures)],
        )


def main() -> int:
    return run_node(Evaluator)
