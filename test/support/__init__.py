"""Helpers and generated fixtures for the tests."""
