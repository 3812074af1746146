"""The TensorRT back end: building, caching, checking and running engines."""
