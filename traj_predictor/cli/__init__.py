"""The `traj-predictor` command: arguments in, results out."""
