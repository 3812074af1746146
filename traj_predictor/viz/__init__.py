"""Pictures, videos and markers."""
