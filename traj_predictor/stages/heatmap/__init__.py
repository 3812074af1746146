"""The heatmap stage: probability maps and the occupancy grid."""
