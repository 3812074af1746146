"""The prediction stages: NumPy only, with no ROS, files, threads or clock."""

import traj_predictor._moved  # noqa: F401
