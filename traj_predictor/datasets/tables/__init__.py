"""Each model's training windows, cut from scenes."""
