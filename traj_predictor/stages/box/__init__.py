"""The box stage: future boxes in pixels, and their lift to the ground."""
