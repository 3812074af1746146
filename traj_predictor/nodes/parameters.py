"""The settings as ROS parameters."""

import difflib
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from traj_predictor.core.schema import entries, updated
from traj_predictor.io.settings import Settings, without_ros_parameters


def declare_settings(node: Node) -> Settings:
    """Check the parameters that the node was given, and declare every setting with its help.

    The node must have been created with `automatically_declare_parameters_from_overrides`.
    """
    given: dict[str, Any] = without_ros_parameters(
        {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
    )
    names = {entry.key for entry in entries(Settings())}
    for name in list(given):
        node.undeclare_parameter(name)
        if not _meant_for_us(name, names):
            # Launch systems hand some parameters to every node, so these are no error.
            node.get_logger().warning(f"ignoring the unknown parameter '{name}'")
            del given[name]
    settings = updated(Settings(), {name: () if value is None else value for name, value in given.items()})
    for entry in entries(settings):
        unit = f" [{entry.rule.unit}]" if entry.rule.unit else ""
        descriptor = ParameterDescriptor(
            description=entry.rule.help + unit, additional_constraints=entry.rule.allowed, read_only=True
        )
        value = list(entry.value) if isinstance(entry.value, tuple) else entry.value
        node.declare_parameter(entry.key, value, descriptor, ignore_override=True)
    return settings


def _meant_for_us(name: str, names: set[str]) -> bool:
    groups = {known.partition(".")[0] for known in names}
    return name.partition(".")[0] in groups or bool(difflib.get_close_matches(name, names, cutoff=0.8))
