"""IA-PTP's inputs."""
