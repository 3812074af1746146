"""A node's health, in its log and on /diagnostics."""

import math
import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from traj_predictor.core.health import Health

_ACTIVE = 3.0  # s for which a fault is shown after it last happened
_QUIET = 30.0  # s between two log lines on one fault


class Diagnostics:
    """One status per node: a warning while faults go on, with their counts and the node's own metrics."""

    def __init__(self, node: Node, health: Health) -> None:
        self._node, self._health = node, health
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._counts: dict[str, int] = {}
        self._happened: dict[str, float] = {}
        self._active: list[str] = []
        self._logged: dict[str, float] = {}

    @property
    def has_new_fault(self) -> bool:
        """Whether a fault has happened that the last status does not show."""
        return any(
            count != self._counts.get(fault) and fault not in self._active
            for fault, count in self._health.counts.items()
        )

    def publish(self, figures: Mapping[str, object]) -> None:
        """Call about once a second."""
        now, health = time.monotonic(), self._health
        for fault, count in health.counts.items():
            if count != self._counts.get(fault):
                self._counts[fault], self._happened[fault] = count, now
                if now - self._logged.get(fault, -math.inf) > _QUIET:
                    self._logged[fault] = now
                    self._node.get_logger().warning(f"{fault}: {health.advice[fault]}")
        for note in health.notes.values():
            if note not in self._logged:
                self._logged[note] = now
                self._node.get_logger().info(note)
        self._active = active = [fault for fault, at in self._happened.items() if now - at < _ACTIVE]
        values = {
            "active_faults": ", ".join(active),
            **figures,
            **{f"note_{name}": note for name, note in health.notes.items()},
            **health.counts,
        }
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if active else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name().lstrip("/"),
            message="; ".join(f"{fault}: {health.advice[fault]}" for fault in active) or "ok",
            hardware_id="traj_predictor",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
