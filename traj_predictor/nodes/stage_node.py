"""The nodes that drive one stage."""

import math
import statistics
import time
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.core.lanes import LaneGraph
from traj_predictor.core.predictions import KALMAN
from traj_predictor.io.autoware_output import AutowareOutput
from traj_predictor.io.fields import Outgoing
from traj_predictor.nodes._budget import Budget
from traj_predictor.nodes.base import Output
from traj_predictor.nodes.sensor_node import SensorNode
from traj_predictor.nodes.subscriptions import Input, Receiver, _drain_in_order
from traj_predictor.pipeline.families import topic_list
from traj_predictor.pipeline.inputs import INPUT_TYPES, from_topic
from traj_predictor.pipeline.outputs import OUTPUT_TOPICS, messages_of
from traj_predictor.pipeline.setup import (
    GROUND_TRACKS_TOPIC,
    POSE_INPUTS,
    TRACK_INPUTS,
    fusion_of,
    inputs_of,
    open_stage,
)
from traj_predictor.runtime.model import Model
from traj_predictor.stages.stage import Stage, Value

_TRACKS_DEPTH = 100  # so that a stall of a few seconds leaves the histories whole
_LONGEST_BACKLOG = 0.05  # s of work on the waiting frames of one topic, under overload


class StageNode(SensorNode):
    """Ingests every frame of tracks, and predicts for the newest one that has arrived."""

    stage: Any  # a `Stage`, or the `RiskStage`

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.models: list[Model] = []  # shown on /diagnostics, and closed with the node
        self.inputs: dict[str, Input] = {}  # the stage's, by name, less the poses
        self.outputs: dict[str, Output] = {}  # by topic
        self._triggers: list[Input] = []
        self._unpredicted = self._predicted = 0
        self._woken = 0.0
        self._budget = Budget()
        self._durations: deque[float] = deque(maxlen=100)  # s

    def open_stage(self, name: str, lanes: LaneGraph | None = None) -> None:
        """Build the stage of that name, with the inputs and outputs that the pipeline lists for it."""
        self.stage, self.models = open_stage(name, self.settings, self.health, lanes, background=True)
        for each in inputs_of(name, self.settings):
            if each not in (*POSE_INPUTS, *self.inputs):
                self.inputs[each] = (
                    self.add_tracks(each, each) if each in TRACK_INPUTS else self._follow(each)
                )
        for topic, output in OUTPUT_TOPICS.items():
            if output.stage == name:
                depth = 1 if output.latched else 10
                self.outputs[topic] = self.add_output(topic, output.type, depth, latched=output.latched)

    def add_tracks(self, topic: str, name: str) -> Input:
        """An input that triggers predictions."""
        return self._add_trigger(topic, INPUT_TYPES[name], partial(self.receive, name))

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
        now = time.perf_counter()
        self._durations.append(now - self._woken)
        if self.settings.shed_load and isinstance(self.stage, Stage) and self.stage.moment:
            self._budget.add(self._woken, now, frames, len(self.stage.moment.keys))
            self.stage.budget = self._budget.agents
        if frames > 1:
            self.health.report(
                "skipped_frames",
                "tracks come faster than they are predicted: skipping to the newest",
                frames - 1,
            )

    def publish_predictions(self) -> None:
        """Run the stage, and publish its predictions."""
        self.publish_result(self.stage.predict())

    def publish_result(self, result: object, autoware: AutowareOutput | None = None) -> None:
        """Publish all messages for one result of the stage; none for None."""
        for topic, message in messages_of(result, {self.stage.name: self.stage}, autoware):
            self.publish_message(topic, message)

    def publish_message(self, topic: str, message: Outgoing) -> None:
        """Publish on one of the `outputs`."""
        self.outputs[topic].publish(message)

    def figures(self) -> dict[str, object]:
        return {
            "model": ", ".join(model.bundle.name for model in self.models) or KALMAN,
            "backend": "; ".join(dict.fromkeys(model.backend for model in self.models)) or "none",
            "frames_predicted": self._predicted,
            "median_ms": round(1e3 * statistics.median(self._durations or [0]), 2),
            **({} if self._budget.agents is None else {"agents_with_models": self._budget.agents}),
            **self.stage.learned(),
            **super().figures(),
        }

    def close(self) -> None:
        for model in self.models:
            model.close()

    def catch_up(self) -> None:
        self._woken = time.perf_counter()
        super().catch_up()

    def tick(self) -> None:
        """Name the publishers that share a topic of tracks."""
        if shared := next(
            (each for each in self._triggers if each.wanted and len(each.publishers) > 1), None
        ):
            self.health.notes["publishers"] = (
                f"{shared.topic} has several publishers ({', '.join(shared.publishers)}), whose tracks take "
                "turns: give each its own topic. For 3D tracks, list them as in objects:=/first,/second"
            )
        else:
            self.health.notes.pop("publishers", None)

    def _add_trigger(self, topic: str, types: Sequence[str], receive: Receiver, name: str = "") -> Input:
        tracks = self.add_input(topic, types, receive, depth=_TRACKS_DEPTH, name=name)
        self._triggers.append(tracks)
        tracks.before, tracks.after = self.catch_up, self._drain_and_predict
        return tracks

    def _drain_and_predict(self) -> None:
        _drain_in_order(self._triggers, math.inf if self._budget.agents is None else _LONGEST_BACKLOG)
        self.predict_newest()


class GroundNode(StageNode):
    """Takes the user's tracks in metres, or while nothing publishes those, the box stage's lifted ones."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        topics = list(dict.fromkeys(topic_list(",".join(self.settings.object_topics))))
        self._fusion, self._source = fusion_of(topics, self.settings, self.health), ""
        self._sources = [self._add_source(topic) for topic in topics or ["objects"]]
        self.inputs["objects"], self.tracks = self._sources[0], self._sources
        self._lifted = None if topics else self.add_tracks(GROUND_TRACKS_TOPIC, "objects")

    def open_stage(self, name: str, lanes: LaneGraph | None = None) -> None:
        super().open_stage(name, lanes)
        self.tracks = [self.inputs["boxes"], *self._sources] if "boxes" in self.inputs else self._sources

    def ingest(self, value: Value) -> None:
        if self._fusion is None:
            super().ingest(value)
            return
        with self.health.one_message():
            for each in self._fusion.passed_on(from_topic(value, self._source), time.time_ns()):
                super().ingest(each)

    def tick(self) -> None:
        super().tick()
        if self._lifted:
            self._lifted.wanted = not any(each.has_publisher for each in self.tracks)
        self.report_silence(
            [*self.tracks, self._lifted] if self._lifted and self._lifted.wanted else self.tracks
        )

    def _add_source(self, topic: str) -> Input:
        def receive(message_type: str, message: Any) -> None:
            self._source = topic
            self.receive("objects", message_type, message)

        try:
            return self._add_trigger(topic, INPUT_TYPES["objects"], receive, "objects")
        except (RuntimeError, ValueError) as error:
            raise InputError(f"object_topics: '{topic}' is not a valid topic name") from error
