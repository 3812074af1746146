"""Readers for public data sets, and a synthetic drive."""

import traj_predictor._moved  # noqa: F401
