"""Simulated road traffic, for what recordings lack: stops, queues, motorways and cyclists on lanes."""
