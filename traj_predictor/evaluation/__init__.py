"""Scores of bags, benchmarks on public data, and the outputs of `replay`."""

import traj_predictor._moved  # noqa: F401
