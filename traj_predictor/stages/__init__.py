"""The prediction stages: NumPy only, with no ROS, files, threads or clock."""
