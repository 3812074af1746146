"""The `bag_player` node, which `replay.launch.py` starts."""

import argparse
import signal
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from rclpy.clock import Clock, ClockType
from rclpy.utilities import remove_ros_args

from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.poses import Transform
from traj_predictor.io.bags.reader import BagReader, Recorded
from traj_predictor.io.fields import Outgoing, header
from traj_predictor.io.sensor_messages import read_odometry, transform_message
from traj_predictor.nodes.base import BaseNode, Output, run_node
from traj_predictor.pipeline.setup import RISK_TOPIC, STAGE_OUTPUTS
from traj_predictor.pipeline.topic_choice import feeds, topics_for_stages

_PERIOD = 0.004  # s between looks at what is due
_SETTLING = 1.5  # s for the nodes to subscribe, and after the last message for them to answer
_START_UP = 20.0  # s that the predictors may take
_DEPTH = 100
_BURST = 50  # messages between checks for a stop signal, when playback is behind


class BagPlayer(BaseNode):
    """Chooses a bag's topics as `replay` does, waits for the predictors, and plays at the recorded pace."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__("bag_player")
        if not 0 < arguments.speed <= 100:
            raise InputError(f"the speed must be above 0 and at most 100, not {arguments.speed}")
        self._speed, self._loop, self._stack = arguments.speed, arguments.loop, ExitStack()
        self._bag = self._stack.enter_context(BagReader(arguments.bag))
        stages = arguments.stages.lower().replace(",", " ").split()
        self._awaited = [STAGE_OUTPUTS[stage] for stage in stages if stage in STAGE_OUTPUTS]
        self._awaited += [RISK_TOPIC] if "risk" in stages else []
        given = {name: topic for name, _, topic in (each.partition("=") for each in arguments.topic)}
        # With all stages running, either kind of tracks will do.
        self._topics = topics_for_stages(
            self._bag, self.settings, () if set(stages) == set(STAGE_OUTPUTS) else stages, given
        )
        self._played = [
            (name, topic, self._output(name, topic))
            for name, topic in feeds(self._topics)
            if topic in self._bag.topics
        ]
        self._time = self.add_output("/clock", "rosgraph_msgs/msg/Clock")
        # RViz follows the vehicle by TF alone.
        self._poses = (
            None if "tf" in self._topics else self.add_output("/tf", "tf2_msgs/msg/TFMessage", _DEPTH)
        )
        self._playing = self._play()
        self.create_timer(
            _PERIOD, lambda: next(self._playing, None), clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def close(self) -> None:
        self._playing.close()
        self._stack.close()

    def _output(self, name: str, recorded: str) -> Output:
        """On the input's topic, or for one of several sources under its own name."""
        listed = name == "objects" and (self.settings.object_topics or recorded != self._topics[name])
        topic = recorded if listed else f"/{name}" if name.startswith("tf") else name
        message_type = self._bag.topics[recorded].type
        try:
            return self.add_output(topic, message_type, _DEPTH, latched=name == "tf_static")
        except ImportError as error:
            package = message_type.partition("/")[0]
            raise InputError(f"the bag holds {message_type}: install and source {package}") from error

    def _play(self) -> Generator[None, None, None]:
        """Yields whenever it has to wait."""
        overdue = time.monotonic() + _START_UP
        for topic in map(self.resolve_topic_name, self._awaited):
            while not self.count_publishers(topic):
                if time.monotonic() > overdue:
                    self.health.report("no_predictor", f"waiting for the node that publishes {topic}")
                yield
        yield from _until(time.monotonic() + _SETTLING)
        self.get_logger().info(f"playing {', '.join(self._topics.values())}")
        while True:
            started, first = time.monotonic(), None
            for number, recorded in enumerate(self._bag.messages({topic for _, topic, _ in self._played})):
                if number % _BURST == 0:
                    yield
                first = recorded.time if first is None else first
                yield from _until(started + (recorded.time - first) * 1e-9 / self._speed)
                self._publish(recorded)
            yield from _until(time.monotonic() + _SETTLING)
            if not self._loop:
                signal.raise_signal(signal.SIGTERM)
                return

    def _publish(self, recorded: Recorded) -> None:
        self._time.publish(Outgoing("rosgraph_msgs/msg/Clock", {"clock": header(recorded.time, "")["stamp"]}))
        for name, _, output in (each for each in self._played if each[1] == recorded.topic):
            with suppress(MessageError):  # the predictors report what they cannot read
                output.publish(Outgoing(recorded.type, bytes(recorded.data)))
                if name == "odom" and self._poses:
                    pose = read_odometry(recorded.message(), self.settings.frames.base)
                    link = Transform(pose.stamp, pose.parent, pose.child, pose.translation, pose.rotation)
                    self._poses.publish(transform_message(link))


def _until(moment: float) -> Iterator[None]:
    while time.monotonic() < moment:
        yield


def main() -> int:
    parser = argparse.ArgumentParser(description=BagPlayer.__doc__)
    parser.add_argument("bag", type=Path)
    parser.add_argument("--topic", action="append", default=[], metavar="INPUT=/NAME")
    parser.add_argument("--stages", default="", help="the stages to wait for")
    parser.add_argument("--speed", type=float, default=1.0)
    parser.add_argument("--loop", action="store_true")
    return run_node(lambda: BagPlayer(parser.parse_args(remove_ros_args()[1:])))
