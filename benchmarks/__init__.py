"""Measurements that take too long for a test, or depend on the machine. Run them from the root with -m."""
