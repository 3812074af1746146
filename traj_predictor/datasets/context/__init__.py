"""Context files: the detected objects around labelled pedestrians."""
