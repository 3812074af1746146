"""The protocols of the public data sets, each with its baselines."""
