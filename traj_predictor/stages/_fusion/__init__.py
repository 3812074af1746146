"""Several sources of tracks in metres, joined into one scene before the stages see them."""
