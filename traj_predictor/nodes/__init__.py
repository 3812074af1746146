"""The ROS 2 nodes: parameters and topics around a stage."""

import traj_predictor._moved  # noqa: F401
