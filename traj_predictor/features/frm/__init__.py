"""FRM's inputs."""
