"""From tracks to tensors and back, the same for training and for driving."""
