"""What all nodes share: settings, inputs that find their publishers, diagnostics, and a life cycle."""

import logging
import time
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from traj_predictor.core._kernels import load_kernels
from traj_predictor.core._memory import leave_out_what_is_loaded
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.stop_signals import StopSignals
from traj_predictor.io._own_cdr import layout_of, serialized
from traj_predictor.io.fields import Outgoing
from traj_predictor.nodes.diagnostics import Diagnostics
from traj_predictor.nodes.memory import _free_dds_payloads, release_freed_memory
from traj_predictor.nodes.messages import message_class, to_message
from traj_predictor.nodes.parameters import declare_settings
from traj_predictor.nodes.subscriptions import Input, Receiver

_TICK = 0.25  # s
_TICKS_PER_REPORT = 4
_TICKS_PER_RELEASE = 12
_REFUSED = 2
_SHARED_TOPICS = ("/tf", "/tf_static")
_LAST_WAIT = 0.5  # s for subscribers to confirm an output's last message


class BaseNode(Node):
    """Subclasses add their inputs and outputs, and may extend `tick`, `figures` and `close`."""

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        logging.getLogger("traj_predictor").addHandler(_RosLog(self))
        logging.getLogger("traj_predictor").setLevel(logging.INFO)
        self.settings = declare_settings(self)
        self.health = Health()
        self._inputs: list[Input] = []
        self._outputs: list[Output] = []
        self._diagnostics = Diagnostics(self, self.health)
        self._ticks = 0
        self._started = time.monotonic()
        # Not the ROS clock, which stands still while a bag is paused or /clock is missing.
        self.create_timer(_TICK, self._on_tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def add_input(self, topic: str, types: Sequence[str], receive: Receiver, **options: Any) -> Input:
        """See `Input` for the options."""
        options.setdefault(
            "reliability",
            self.settings.image_reliability if topic in ("image", "depth") else self.settings.reliability,
        )
        self._inputs.append(Input(self, self.health, topic, types, receive, **options))
        return self._inputs[-1]

    def add_output(
        self, topic: str, message_type: str, depth: int = 10, *, latched: bool = False
    ) -> "Output":
        """A reliable publisher, which reaches best-effort subscribers too.

        A `latched` one keeps its last `depth` messages for those who subscribe later.
        """
        layout_of(message_type)  # now, since the first message should not wait for it
        kept = QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher = self.create_publisher(message_class(message_type), topic, kept if latched else depth)
        self._outputs.append(Output(self, publisher))
        return self._outputs[-1]

    def tick(self) -> None:
        """Called four times a second, before the inputs look for their publishers."""

    def figures(self) -> dict[str, object]:
        """What /diagnostics shows beside the faults."""
        counts: Counter[str] = Counter()
        for each in self._inputs:  # TF has a topic in each namespace
            counts[f"{each.name}_received"] += each.count
        return dict(counts)

    def close(self) -> None:
        """Called once, when the node stops. What it publishes is still delivered."""

    def deliver_outputs(self) -> None:
        """Wait briefly until the subscribers have all that was published."""
        for output in self._outputs:
            output.wait_until_delivered(_LAST_WAIT)

    def show_new_faults(self) -> None:
        """Call before long work, which would hold their report back."""
        if self._diagnostics.has_new_fault:
            self._diagnostics.publish(self.figures())

    def report_silence(self, inputs: Sequence[Input]) -> None:
        """Say why nothing comes, if nothing has come on any of these inputs for too long."""
        silence = time.monotonic() - max(self._started, *(each.last_arrival for each in inputs))
        if silence < self.settings.input_timeout:
            return
        topics = " or ".join(each.topic for each in inputs)
        if any(each.has_publisher for each in inputs):
            self.health.report("no_input", f"{topics} has a publisher, but no message for {silence:.0f} s")
            return
        if all("/predictions/" in each.topic for each in inputs):  # these have no launch argument
            self.health.report("no_input", f"nothing publishes on {topics}: start that predictor")
            return
        fitting = [
            name for name, types in self.get_topic_names_and_types() if set(types) & set(inputs[0].types)
        ]
        fitting = [name for name in fitting if all(name != each.topic for each in inputs)]
        hint = f"{inputs[0].name}:={' or '.join(fitting) or 'TOPIC'}"
        self.health.report("no_input", f"nothing publishes on {topics}: launch with {hint}")

    def _report_second_publishers(self) -> None:
        for output in self._outputs:
            if not output.topic.endswith(_SHARED_TOPICS) and output.other_publishers:
                advice = (
                    f"another node also publishes on {output.topic}, so subscribers get both: "
                    "stop it, or give one of them another topic"
                )
                self.health.report("second_publisher", advice)

    def _on_tick(self) -> None:
        try:
            self.tick()
            self._report_second_publishers()
            for each in self._inputs:
                each.connect()
        finally:  # a fault in either must still be shown
            if self._ticks % _TICKS_PER_REPORT == 0:
                self._diagnostics.publish(self.figures())
            if self._ticks % _TICKS_PER_RELEASE == 0:
                release_freed_memory()
            self._ticks += 1


class Output:
    """One published topic."""

    def __init__(self, node: Node, publisher: Any) -> None:
        self._node, self._publisher = node, publisher

    @property
    def topic(self) -> str:
        """Its full name, after remapping."""
        return str(self._publisher.topic_name)

    @property
    def is_watched(self) -> bool:
        """Whether anyone subscribes."""
        return bool(self._publisher.get_subscription_count())

    @property
    def other_publishers(self) -> int:
        """How many others publish on its topic."""
        return max(int(self._node.count_publishers(self.topic)) - 1, 0)

    def publish(self, message: Outgoing) -> None:
        self._publisher.publish(serialized(message) or to_message(message))

    def wait_until_delivered(self, seconds: float) -> None:
        """Until every reliable subscriber has confirmed, or for so long."""
        self._publisher.wait_for_all_acked(Duration(seconds=seconds))


class _RosLog(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


def run_node(create: Callable[[], BaseNode]) -> int:
    """Run a node until Ctrl-C or SIGTERM (status 0) or a refusal (2), and return the exit status."""
    node = None
    with StopSignals() as stop:
        try:
            _start_ros()
            stop.interrupt_from_now()
            load_kernels()
            node = create()
            leave_out_what_is_loaded()
            stop.interrupts = False  # the current message is finished first
            _spin(node, stop)
        except InputError as error:
            get_logger("traj_predictor").fatal(str(error))
            return _REFUSED
        except BaseException:
            if stop.received is None:  # an interrupted import may raise any error
                raise
        finally:
            stop.interrupts = False
            if node is not None:
                node.close()
                node.deliver_outputs()
                node.destroy_node()
            rclpy.try_shutdown()
    return 0


def _start_ros() -> None:
    _free_dds_payloads()
    try:
        # rclpy's own handlers would shut the context down before `close` can publish.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start with these arguments: {' '.join(str(error).split())}") from error


def _spin(node: BaseNode, stop: StopSignals) -> None:
    # rclpy's multi-threaded executor is far slower, and a stage is not thread-safe.
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while stop.received is None:  # the tick ends every wait
        try:
            executor.spin_once()
        except InputError:
            raise
        except Exception as error:  # one message must not take the vehicle's predictor down
            if not node.health.counts["internal_error"]:
                node.get_logger().error(traceback.format_exc())
            node.health.report("internal_error", f"a message was lost to a bug, please report it: {error!r}")
