"""The installed nodes in processes of their own, and a node to talk to them. DDS stays on this machine."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from traj_predictor.io.fields import Outgoing
from traj_predictor.nodes.messages import message_class, to_message

os.environ["ROS_DOMAIN_ID"] = str(60 + os.getpid() % 40)
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"


def installed(path: str) -> Path | None:
    """A file of the sourced workspace, such as `lib/traj_predictor/box_predictor`."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    return next(filter(Path.exists, (Path(prefix) / path for prefix in prefixes if prefix)), None)


def node_command(name: str, *parameters: str) -> list[str]:
    """What the launch file starts, with some `key:=value` parameters on top."""
    arguments = ["--ros-args", "--params-file", str(installed("share/traj_predictor/config/onboard.yaml"))]
    # Through this Python, as `env` would choose it in an activated venv.
    command = [sys.executable, str(installed(f"lib/traj_predictor/{name}")), *arguments]
    return command + [part for parameter in parameters for part in ("-p", parameter)]


class Process:
    """A running command and its log."""

    def __init__(
        self, command: Sequence[str], folder: Path, environment: Mapping[str, str] = os.environ
    ) -> None:
        self._log = folder / "log.txt"
        with self._log.open("w") as log:
            environment = {**environment, "ROS_LOG_DIR": str(folder)}
            self.handle = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=folder, env=environment, start_new_session=True
            )

    @property
    def log(self) -> str:
        return self._log.read_text()

    def stop(self, how: int = signal.SIGINT) -> int:
        """Signal it, and return its exit status."""
        self.handle.send_signal(how)
        try:
            return self.handle.wait(30)
        except subprocess.TimeoutExpired:
            os.killpg(self.handle.pid, signal.SIGKILL)
            return self.handle.wait()


@contextmanager
def running(command: Sequence[str], environment: Mapping[str, str] = os.environ) -> Iterator[Process]:
    """The command, for as long as the block lasts."""
    with tempfile.TemporaryDirectory() as folder:
        process = Process(command, Path(folder), environment)
        try:
            yield process
        except BaseException:
            print(process.log, file=sys.stderr)
            raise
        finally:
            process.stop()


class Probe:
    """Publishes and listens. Callbacks run only while it waits."""

    def __init__(self, context: Any) -> None:
        self.node = rclpy.create_node("probe", context=context)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        self._publishers: dict[str, Any] = {}

    def advertise(self, topic: str, message_type: str, *, reliable: bool = True) -> Any:
        """A publisher. That of /tf_static is latched."""
        profile = QoSProfile(
            depth=100 if "Image" not in message_type else 2,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL
            if topic == "/tf_static"
            else DurabilityPolicy.VOLATILE,
        )
        self._publishers[topic] = self.node.create_publisher(message_class(message_type), topic, profile)
        return self._publishers[topic]

    def withdraw(self, topic: str) -> str:
        """End a publisher, and return its type."""
        publisher = self._publishers.pop(topic)
        self.node.destroy_publisher(publisher)
        return f"{publisher.msg_type.__module__.partition('.')[0]}/msg/{publisher.msg_type.__name__}"

    def publish(self, topic: str, message: Outgoing | bytes) -> None:
        self._publishers[topic].publish(message if isinstance(message, bytes) else to_message(message))

    def listen(self, topic: str, message_type: str, *, latched: bool = False) -> list[Any]:
        """A list that the topic's messages are appended to."""
        received: list[Any] = []
        profile = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL) if latched else 100
        self.node.create_subscription(message_class(message_type), topic, received.append, profile)
        return received

    def wait_for(self, condition: Callable[[], object], what: str, seconds: float = 60) -> None:
        """Spin until the condition holds. Raises TimeoutError."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited {seconds:g} s for {what}")
            self.executor.spin_once(timeout_sec=0.01)

    def wait_until(self, moment: float) -> None:
        """Spin until a time on the monotonic clock."""
        while (left := moment - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def wait_for_subscribers(self, *topics: str, count: int = 1) -> None:
        """Wait until each of our topics has this many subscribers, and briefly for them to match."""
        self.wait_for(
            lambda: all(self._publishers[each].get_subscription_count() >= count for each in topics),
            f"subscribers of {topics}",
        )
        self.wait_until(time.monotonic() + 0.5)


@contextmanager
def probing() -> Iterator[Probe]:
    """A probe with a ROS context of its own."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
    probe = Probe(context)
    try:
        yield probe
    finally:
        probe.executor.shutdown()
        probe.node.destroy_node()
        context.shutdown()
