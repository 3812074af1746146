"""A node that drives one stage."""

import statistics
import time
from collections import deque
from functools import partial
from typing import Any

from traj_predictor.core.predictions import KALMAN
from traj_predictor.io.inputs import INPUT_TYPES, read_bytes, read_values
from traj_predictor.nodes.base import BaseNode
from traj_predictor.nodes.messages import from_bytes
from traj_predictor.nodes.subscriptions import Input
from traj_predictor.runtime.model import Model
from traj_predictor.stages.stage import Stage, Value

_TRACKS_DEPTH = 100  # so that a stall of a few seconds leaves the histories whole
_POSES_DEPTH = 300


class StageNode(BaseNode):
    """Ingests every frame of tracks, and predicts for the newest one that has arrived."""

    stage: Stage[Any, Any]

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.models: list[Model] = []  # shown on /diagnostics, and closed with the node
        self._sensors: list[Input] = []
        self._unpredicted = self._predicted = 0
        self._woken = 0.0
        self._durations: deque[float] = deque(maxlen=100)  # s
        self.add_sensor("/tf_static", depth=_POSES_DEPTH, latched=True, reliability="auto")
        self.add_sensor("/tf", depth=_POSES_DEPTH, reliability="auto")
        self.add_sensor("odom", depth=_POSES_DEPTH)

    def add_sensor(self, topic: str, **options: Any) -> Input:
        """An input that informs predictions. Its name is its topic's."""
        name = topic.lstrip("/")
        self._sensors.append(self.add_input(topic, INPUT_TYPES[name], partial(self.receive, name), **options))
        return self._sensors[-1]

    def add_tracks(self, topic: str, name: str) -> Input:
        """An input that triggers predictions."""
        tracks = self.add_input(topic, INPUT_TYPES[name], partial(self.receive, name), depth=_TRACKS_DEPTH)
        tracks.before, tracks.after = self._catch_up, partial(self._drain_and_predict, tracks)
        return tracks

    def receive(self, name: str, message_type: str, message: Any) -> None:
        """Pass one message of the input `name` to the stage."""
        if isinstance(message, bytes):
            decode = partial(from_bytes, message_type, message)
            values = read_bytes(name, message_type, message, decode, self.settings)
        else:
            values = read_values(name, message_type, message, self.settings)
        for value in values:
            self.ingest(value)

    def ingest(self, value: Value) -> None:
        """Pass one value to the stage."""
        self._unpredicted += self.stage.ingest(value, time.time_ns())

    def predict_newest(self) -> None:
        """Publish for the newest tracks, unless that has been done."""
        frames, self._unpredicted = self._unpredicted, 0
        if not frames:
            return
        self.show_new_faults()
        self.publish_predictions()
        self._predicted += 1
        self._durations.append(time.perf_counter() - self._woken)
        if frames > 1:
            self.health.report(
                "skipped_frames",
                "tracks come faster than they are predicted: skipping to the newest",
                frames - 1,
            )

    def publish_predictions(self) -> None:
        """Ask the stage, and publish its answer."""
        raise NotImplementedError

    def figures(self) -> dict[str, object]:
        return {
            "model": ", ".join(model.bundle.name for model in self.models) or KALMAN,
            "backend": "; ".join(dict.fromkeys(model.backend for model in self.models)) or "none",
            "frames_predicted": self._predicted,
            "median_ms": round(1e3 * statistics.median(self._durations or [0]), 2),
            **super().figures(),
        }

    def close(self) -> None:
        for model in self.models:
            model.close()

    def _catch_up(self) -> None:
        """The executor takes one message per topic and round, so the poses may be lagging."""
        self._woken = time.perf_counter()
        for sensor in self._sensors:
            sensor.drain()

    def _drain_and_predict(self, tracks: Input) -> None:
        tracks.drain()
        self.predict_newest()
