"""Replay, scores and benchmarks."""
