"""A subscription that takes its type and its QoS from whoever publishes."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from traj_predictor.core.errors import MessageError
from traj_predictor.core.health import Health
from traj_predictor.nodes.messages import message_class
from traj_predictor.pipeline.inputs import READ_AS_BYTES

Receiver = Callable[[str, Any], None]
"""Takes a type and a message, which is bytes for those in `READ_AS_BYTES`. May raise `MessageError`."""


class Input:
    """One topic. `connect` must be called from time to time, since publishers come and go."""

    def __init__(
        self,
        node: Node,
        health: Health,
        topic: str,
        types: Sequence[str],
        receive: Receiver,
        *,
        depth: int,
        reliability: str = "auto",
        latched: bool = False,
    ) -> None:
        """`latched` asks for what was published before, where the publishers keep it."""
        self.name = topic.rpartition("/")[2]
        self.topic: str = node.resolve_topic_name(topic)
        self.types = types
        self.wanted = True
        self.has_publisher = False
        self.count = 0
        self.last_arrival = -math.inf  # s, on the monotonic clock
        self.before: Callable[[], None] | None = None  # called when a message wakes the node
        self.after: Callable[[], None] | None = None  # and once it has been received
        self._node, self._health, self._receive = node, health, receive
        self._given_topic, self._depth, self._reliability, self._latched = topic, depth, reliability, latched
        self._subscription: Any = None
        self._terms: tuple[str, Any, Any] | None = None

    def connect(self) -> None:
        """Subscribe, or do so anew if the publishers now need another type or QoS."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self.has_publisher = bool(publishers)
        terms = (self._terms_for(publishers) or self._terms) if self.wanted else None
        if terms == self._terms:
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._terms = None, terms
        if terms is not None:
            profile = QoSProfile(depth=self._depth, reliability=terms[1], durability=terms[2])
            kind = message_class(terms[0])
            self._subscription = self._node.create_subscription(
                kind, self._given_topic, self._wake, profile, raw=terms[0] in READ_AS_BYTES
            )

    def drain(self) -> None:
        """Receive what is waiting, without going back to the executor."""
        subscription = self._subscription
        for _ in range(self._depth if subscription is not None else 0):
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                return
            self._deliver(taken[0])

    def _wake(self, message: Any) -> None:
        if self.before:
            self.before()
        self._deliver(message)
        if self.after:
            self.after()

    def _deliver(self, message: Any) -> None:
        assert self._terms is not None
        self.count += 1
        self.last_arrival = time.monotonic()
        try:
            self._receive(self._terms[0], message)
        except MessageError as error:
            self._health.report(f"bad_{self.name}", f"dropped a message on {self.topic}: {error}")

    def _terms_for(self, publishers: list[Any]) -> tuple[str, Any, Any] | None:
        offered = {publisher.topic_type for publisher in publishers}
        present = self._terms[:1] if self._terms else ()
        kind = next((name for name in (*present, *self.types) if name in offered), None)
        if others := offered - {kind}:
            advice = (
                f"{self.topic} carries {', '.join(sorted(others))}: we read {kind or ' or '.join(self.types)}"
            )
            self._health.report(f"{self.name}_type", advice)
        if kind is None:
            return None
        try:
            message_class(kind)
        except ImportError:
            advice = f"{self.topic} carries {kind}: install and source {kind.partition('/')[0]}, then restart"
            self._health.report(f"{self.name}_type", advice)
            return None
        profiles = [publisher.qos_profile for publisher in publishers if publisher.topic_type == kind]
        lossy = any(profile.reliability == ReliabilityPolicy.BEST_EFFORT for profile in profiles)
        if lossy and self._reliability == "reliable":
            advice = f"{self.topic} is best effort, but `reliability` is reliable: set that to auto"
            self._health.report(f"{self.name}_qos", advice)
        reliable = self._reliability == "reliable" or (self._reliability == "auto" and not lossy)
        kept = self._latched and all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in profiles)
        return (
            kind,
            ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            DurabilityPolicy.TRANSIENT_LOCAL if kept else DurabilityPolicy.VOLATILE,
        )
