"""Messages, bags and maps, to and from core values."""

import traj_predictor._moved  # noqa: F401
