"""One trainer and one exporter for every model."""
