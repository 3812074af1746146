"""Training Social-STAGE, for pedestrians and cyclists."""
