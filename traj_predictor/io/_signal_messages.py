"""Autoware's traffic signals, in each of their layouts."""

from functools import cache
from typing import Any

from traj_predictor.core._road_features import AMBER, CIRCLE, GREEN, LEFT, RED, RIGHT, STRAIGHT, Signals
from traj_predictor.io.definitions import typestore
from traj_predictor.io.fields import Outgoing, header

TRAFFIC_LIGHTS = "autoware_perception_msgs/msg/TrafficLightGroupArray"
TRAFFIC_SIGNALS = "autoware_perception_msgs/msg/TrafficSignalArray"  # its name until 2024

_COLOURS = {1: RED, 2: AMBER, 3: GREEN}
_SHAPES = {0: CIRCLE, 1: CIRCLE, 2: LEFT, 3: RIGHT, 4: STRAIGHT, 5: LEFT, 6: RIGHT}
_OFF, _ON, _FLASHING = 1, 2, 3


def read_signals(message: Any) -> Signals:
    """Of either name. The predictions that newer versions carry are not used."""
    if hasattr(message, "signals"):
        groups = {group.traffic_signal_id: group.elements for group in message.signals}
    else:
        groups = {group.traffic_light_group_id: group.elements for group in message.traffic_light_groups}
    lamps = {
        str(group): tuple(_lamp(each) for each in elements if each.status != _OFF)
        for group, elements in groups.items()
    }
    return Signals(message.stamp.sec * 10**9 + message.stamp.nanosec, lamps)


def earlier_groups(message_type: str, data: bytes) -> Any:
    """The message if the bytes fit the layout from before May 2025 exactly, and else None.

    It has the same name as today's, and Humble's bags hold no definitions.
    """
    if message_type != TRAFFIC_LIGHTS:
        return None
    try:
        return typestore(TRAFFIC_SIGNALS).deserialize_cdr(data, TRAFFIC_SIGNALS)  # which has those bytes
    except Exception:  # generated code fails on other bytes in any way
        return None


def signals_message(signals: Signals) -> Outgoing:
    """A TrafficLightGroupArray. The ids must be numbers."""
    groups = [
        {
            "traffic_light_group_id": int(group),
            "elements": [_element(*each) for each in lamps],
            "predictions": [],
        }
        for group, lamps in signals.lamps.items()
    ]
    return Outgoing(
        TRAFFIC_LIGHTS, {"stamp": header(signals.stamp, "")["stamp"], "traffic_light_groups": groups}
    )


def _lamp(element: Any) -> tuple[str, str]:
    colour = _COLOURS.get(element.color, "")
    # Flashing red or amber means "give way", which holds nobody for long.
    return "" if element.status == _FLASHING and colour != GREEN else colour, _SHAPES.get(element.shape, "")


@cache
def _element(colour: str, shape: str) -> dict[str, Any]:
    def number(table: dict[int, str], name: str) -> int:
        return next((key for key, each in table.items() if key and each == name), 0)

    return {
        "color": number(_COLOURS, colour),
        "shape": number(_SHAPES, shape),
        "status": _ON,
        "confidence": 1.0,
    }
