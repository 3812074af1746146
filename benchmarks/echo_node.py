"""A minimal Python node, which republishes each box message. Its argument is the message type."""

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
