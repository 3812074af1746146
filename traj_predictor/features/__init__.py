"""From tracks to tensors and back, the same for training and for driving."""

import traj_predictor._moved  # noqa: F401
