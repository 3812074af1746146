"""Readers for public data sets, and a synthetic drive."""
