"""The risk stage: whether the plan will touch someone, and how fast the robot may go."""
