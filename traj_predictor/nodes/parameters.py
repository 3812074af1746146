"""The settings as ROS parameters."""

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from traj_predictor.core.schema import entries, updated
from traj_predictor.pipeline.settings import Settings, own_parameters


def declare_settings(node: Node) -> Settings:
    """Check the parameters that the node was given, and declare every setting with its help.

    The node must have been created with `automatically_declare_parameters_from_overrides`.
    """
    given = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
    given = own_parameters(given)
    for name in given:
        node.undeclare_parameter(name)
    settings = updated(Settings(), {name: () if value is None else value for name, value in given.items()})
    for entry in entries(settings):
        unit = f" [{entry.rule.unit}]" if entry.rule.unit else ""
        descriptor = ParameterDescriptor(
            description=entry.rule.help + unit, additional_constraints=entry.rule.allowed, read_only=True
        )
        value = list(entry.value) if isinstance(entry.value, tuple) else entry.value
        node.declare_parameter(entry.key, value, descriptor, ignore_override=True)
    return settings
