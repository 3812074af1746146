"""Training FRM, for vehicles."""
