"""What all models share when they learn from a user's bags."""
