"""Training IA-PTP, for boxes."""
