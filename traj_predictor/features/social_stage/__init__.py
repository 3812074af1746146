"""Social-STAGE's inputs."""
