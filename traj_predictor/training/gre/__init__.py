"""Training GRE, for heatmaps."""
