"""The agent stage: ranked trajectories in metres."""
