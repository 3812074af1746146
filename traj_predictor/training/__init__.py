"""One trainer and one exporter for every model."""

import traj_predictor._moved  # noqa: F401
