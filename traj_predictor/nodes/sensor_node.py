"""A node that follows the vehicle's poses and its camera."""

from functools import partial
from typing import Any

from traj_predictor.core.poses import Transform
from traj_predictor.nodes.base import BaseNode
from traj_predictor.nodes.messages import from_bytes
from traj_predictor.nodes.subscriptions import Input
from traj_predictor.pipeline._tf_topics import TF_INPUTS, NearestTf, tf_topics
from traj_predictor.pipeline.inputs import INPUT_TYPES, read_bytes, read_values
from traj_predictor.pipeline.setup import POSE_INPUTS
from traj_predictor.stages.stage import Value

_POSES_DEPTH = 300
_SUBSCRIPTIONS: dict[str, dict[str, Any]] = {
    "tf_static": {"depth": _POSES_DEPTH, "latched": True, "reliability": "auto"},
    "tf": {"depth": _POSES_DEPTH, "reliability": "auto"},
    "odom": {"depth": _POSES_DEPTH},
    "camera_info": {"depth": 1, "latched": True},
    "depth": {"depth": 15},
    "plan": {"depth": 5, "latched": True},
}


class SensorNode(BaseNode):
    """Subscribes to TF and odometry, and hands what every sensor says to `ingest`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.sensors: list[Input] = []
        self._nearest_tf = NearestTf()
        for name in POSE_INPUTS:
            if name in TF_INPUTS:
                self._follow_tf(name)
            else:
                self._follow(name)

    def add_sensor(self, topic: str, name: str = "", **options: Any) -> Input:
        """An input that does not trigger predictions. Its name is its topic's by default."""
        name = name or topic.lstrip("/")
        self.sensors.append(self.add_input(topic, INPUT_TYPES[name], partial(self.receive, name), **options))
        return self.sensors[-1]

    def receive(self, name: str, message_type: str, message: Any) -> None:
        """Ingest what one message of the input `name` holds."""
        if isinstance(message, bytes):
            decode = partial(from_bytes, message_type, message)
            values = read_bytes(name, message_type, message, decode, self.settings)
        else:
            values = read_values(name, message_type, message, self.settings)
        for value in values:
            self.ingest(value)

    def ingest(self, value: Value) -> None:
        """Take one value."""
        raise NotImplementedError

    def catch_up(self) -> None:
        """The executor takes one message per topic and round, so the sensors may be lagging."""
        for sensor in self.sensors:
            sensor.drain()

    def _follow_tf(self, name: str) -> None:
        """Listen in the node's namespace and in each one above it, unless the global topic is remapped."""
        topics = tf_topics(name, self.get_namespace())
        if self.resolve_topic_name(topics[-1]) != topics[-1]:
            topics = topics[-1:]
        for rank, topic in enumerate(topics):
            receive = partial(self._receive_tf, name, rank)
            self.sensors.append(self.add_input(topic, INPUT_TYPES[name], receive, **_SUBSCRIPTIONS[name]))

    def _receive_tf(self, name: str, rank: int, message_type: str, message: Any) -> None:
        for value in read_values(name, message_type, message, self.settings):
            if isinstance(value, Transform) and self._nearest_tf.accepts(value, rank):
                self.ingest(value)

    def _follow(self, name: str) -> Input:
        """Add the sensor of that name, with the topic and queue that suit it."""
        return self.add_sensor(**{"topic": name, "depth": 5, **_SUBSCRIPTIONS.get(name, {})})
