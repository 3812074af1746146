"""A subscription that takes its type and its QoS from whoever publishes."""

import heapq
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from traj_predictor.core.errors import MessageError
from traj_predictor.core.health import Health
from traj_predictor.nodes.messages import message_class
from traj_predictor.pipeline.inputs import READ_AS_BYTES

Receiver = Callable[[str, Any], None]
"""Takes a type and a message, which is bytes for those in `READ_AS_BYTES`. May raise `MessageError`."""

_COST_SHARE = 0.1  # of the newest message in the running mean
_Terms = tuple[str, ReliabilityPolicy, DurabilityPolicy]  # with the message type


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
        name: str = "",
    ) -> None:
        """`latched` asks for what was published before. The input's `name` is by default its topic's."""
        self.name = name or topic.rpartition("/")[2]
        self.topic: str = node.resolve_topic_name(topic)
        self.types = types
        self.wanted = True
        self.has_publisher = False
        self.publishers: list[str] = []  # their nodes
        self.count = 0
        self.last_arrival = -math.inf  # s, on the monotonic clock
        self.before: Callable[[], None] | None = None  # called when a message wakes the node
        self.after: Callable[[], None] | None = None  # and once it has been received
        self._node, self._health, self._receive = node, health, receive
        self._given_topic, self._depth, self._reliability, self._latched = topic, depth, reliability, latched
        self._subscriptions: dict[_Terms, Any] = {}
        self._type = ""
        self._cost = 0.0  # s of CPU time that a message lately took

    def connect(self) -> None:
        """Subscribe, or do so anew if the publishers now need another type or QoS."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self.has_publisher = bool(publishers)
        self.publishers = sorted(f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in publishers)
        wanted = (self._terms_for(publishers) or list(self._subscriptions)) if self.wanted else []
        for terms in [each for each in self._subscriptions if each not in wanted]:
            self._node.destroy_subscription(self._subscriptions.pop(terms))
        for terms in [each for each in wanted if each not in self._subscriptions]:
            self._type, reliability, durability = terms
            profile = QoSProfile(depth=self._depth, reliability=reliability, durability=durability)
            kind, raw = message_class(self._type), self._type in READ_AS_BYTES
            self._subscriptions[terms] = self._node.create_subscription(
                kind, self._given_topic, self._wake, profile, raw=raw
            )

    def drain(self) -> None:
        """Receive what is waiting, without going back to the executor."""
        _drain_in_order([self])

    def _waiting(self) -> Iterator[tuple[int, "Input", Any]]:
        """At most a queue's length of messages, each after the time in ns at which it was published."""
        for subscription in self._subscriptions.values():
            for _ in range(self._depth):
                with subscription.handle:
                    taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
                if taken is None:
                    break
                yield taken[1]["source_timestamp"], self, taken[0]

    def _affordable(self, seconds: float) -> Iterable[tuple[int, "Input", Any]]:
        """As many of the waiting messages as take that long: the newest, and others at even steps."""
        if seconds == math.inf:
            return self._waiting()
        waiting = list(self._waiting())
        kept = waiting[:: -max(math.ceil(len(waiting) * self._cost / seconds), 1)][::-1]
        if len(kept) < len(waiting):
            advice = f"there is no time even to follow all frames on {self.topic}: lower the tracker's rate"
            self._health.report("dropped_frames", advice, len(waiting) - len(kept))
        return kept

    def _wake(self, message: Any) -> None:
        if self.before:
            self.before()
        self._deliver(message)
        if self.after:
            self.after()

    def _deliver(self, message: Any) -> None:
        self.count += 1
        self.last_arrival = time.monotonic()
        start = time.thread_time()
        try:
            self._receive(self._type, message)
        except MessageError as error:
            self._health.report(f"bad_{self.name}", f"dropped a message on {self.topic}: {error}")
        self._cost += _COST_SHARE * (time.thread_time() - start - self._cost)

    def _terms_for(self, publishers: list[Any]) -> list[_Terms]:
        offered = {publisher.topic_type for publisher in publishers}
        present = (self._type,) if self._subscriptions else ()
        kind = next((name for name in (*present, *self.types) if name in offered), None)
        if others := offered - {kind}:
            advice = (
                f"{self.topic} carries {', '.join(sorted(others))}: we read {kind or ' or '.join(self.types)}"
            )
            self._health.report(f"{self.name}_type", advice)
        if kind is None:
            return []
        try:
            message_class(kind)
        except ImportError:
            advice = f"{self.topic} carries {kind}: install and source {kind.partition('/')[0]}, then restart"
            self._health.report(f"{self.name}_type", advice)
            return []
        profiles = [publisher.qos_profile for publisher in publishers if publisher.topic_type == kind]
        if self._reliability == "reliable" and _any_lossy(profiles):
            advice = f"{self.topic} is best effort, but `reliability` is reliable: set that to auto"
            self._health.report(f"{self.name}_qos", advice)
        # A volatile subscription gets nothing that was latched, and a latched one matches no volatile
        # publisher. So where there are both kinds, there is one of each.
        kept = [
            each for each in profiles if self._latched and each.durability == DurabilityPolicy.TRANSIENT_LOCAL
        ]
        terms = [(kind, self._reliability_for(kept), DurabilityPolicy.TRANSIENT_LOCAL)] if kept else []
        if len(kept) < len(profiles):
            terms.append((kind, self._reliability_for(profiles), DurabilityPolicy.VOLATILE))
        return terms

    def _reliability_for(self, profiles: list[QoSProfile]) -> ReliabilityPolicy:
        reliable = self._reliability == "reliable" or (
            self._reliability == "auto" and not _any_lossy(profiles)
        )
        return ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT


def _drain_in_order(inputs: Sequence[Input], seconds: float = math.inf) -> None:
    """Receive what is waiting on several topics, so that none runs ahead. Each may take so many seconds."""
    for _, each, message in heapq.merge(*(each._affordable(seconds) for each in inputs), key=itemgetter(0)):
        each._deliver(message)


def _any_lossy(profiles: list[QoSProfile]) -> bool:
    return any(profile.reliability == ReliabilityPolicy.BEST_EFFORT for profile in profiles)
