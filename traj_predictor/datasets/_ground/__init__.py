"""Readers of top-down data sets. Each turns one file into a `Scene`."""
