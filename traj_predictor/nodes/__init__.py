"""The ROS 2 nodes: parameters and topics around a stage."""
