"""Scores without labels: each prediction against the later positions of its own track."""
