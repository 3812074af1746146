"""The least that a Python node can do: publish each box message again. Its argument is the type."""

import contextlib
import sys

import rclpy
from rclpy.executors import ExternalShutdownException

from traj_predictor.nodes.messages import message_class

if __name__ == "__main__":
    rclpy.init()
    node, kind = rclpy.create_node("echo"), message_class(sys.argv[1])
    publisher = node.create_publisher(kind, "echo", 10)
    node.create_subscription(kind, "boxes", publisher.publish, 100)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
