"""`extract`: detecting the objects around labelled pedestrians."""
