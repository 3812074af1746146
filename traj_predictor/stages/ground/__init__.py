"""What the agent and heatmap stages share: tracks in metres, in a fixed frame."""
