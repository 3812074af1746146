"""Images, videos and markers."""
