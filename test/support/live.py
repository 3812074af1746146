"""Playing bags to the installed nodes. Importing this skips the test module where there is no ROS."""

import importlib.util

from support.requirements import missing

if importlib.util.find_spec("rclpy") is None:
    missing("rclpy is not installed: run `make test`")

from benchmarks.ros_harness import installed, node_command, probing, running
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.io.fields import stamp_of
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import load_settings

if installed("lib/traj_predictor/box_predictor") is None:
    missing("the colcon workspace is not built and sourced: run `make test`")

__all__ = ["Status", "advertise", "installed", "node_command", "play", "probing", "replayed", "running"]


class Status:
    """The latest word of one node on /diagnostics."""

    def __init__(self, probe, name="box_predictor"):
        self._probe, self._name = probe, name
        self._arrays = probe.listen("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")

    @property
    def latest(self):
        ours = [status for array in self._arrays for status in array.status if status.name == self._name]
        return (
            {"message": ours[-1].message, **{item.key: item.value for item in ours[-1].values}}
            if ours
            else {}
        )

    def wait_for(self, key, words=""):
        self._probe.wait_for(lambda: key in self.latest and words in self.latest[key], f"'{words}' in {key}")
        return self.latest[key]


def advertise(probe, path, prefix="", reliable=True):
    """Offer a bag's topics, and return their names."""
    with BagReader(path) as bag:
        names = {topic: topic if topic == "/tf_static" else prefix + topic for topic in bag.topics}
        for topic, name in names.items():
            probe.advertise(name, bag.topics[topic].type, reliable=reliable or topic == "/tf_static")
    return list(names.values())


def play(probe, path, answers, prefix="", trigger="/boxes"):
    """Publish a bag's own bytes. After each frame of tracks, wait until all answers have its stamp."""
    with BagReader(path) as bag:
        for recorded in bag.messages(bag.topics):
            counts = [len(each) for each in answers]
            probe.publish(
                recorded.topic if recorded.topic == "/tf_static" else prefix + recorded.topic,
                bytes(recorded.data),
            )
            for each, count in zip(answers, counts, strict=True) if recorded.topic == trigger else ():
                probe.wait_for(lambda each=each, count=count: len(each) > count, "an answer")
                assert stamp_of(each[-1]) == stamp_of(recorded.message())


def replayed(path, kind, settings=None):
    with BagReader(path) as bag:
        return [
            event
            for _, event in Replay(bag, load_settings(overrides=settings)).events()
            if isinstance(event, kind)
        ]
