"""GRE's inputs."""
