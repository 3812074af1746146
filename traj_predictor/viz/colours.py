"""One colour per track, the same in every image and in RViz."""

import zlib

Colour = tuple[int, int, int]
"""Red, green and blue, from 0 to 255."""

_PALETTE = (
    (255, 196, 0),
    (0, 214, 255),
    (255, 105, 180),
    (118, 255, 90),
    (255, 128, 48),
    (190, 150, 255),
    (64, 255, 200),
    (255, 90, 90),
)


def colour_of(track: str) -> Colour:
    """By the track's id. Consecutive numbers get different colours."""
    number = (
        int(track[-9:]) if track.isascii() and track.isdigit() else zlib.crc32(track.encode(errors="replace"))
    )
    return _PALETTE[number % len(_PALETTE)]


def opacity_of(probability: float, likeliest: float) -> float:
    """From 0 to 1: modes fade with their probability."""
    return 0.15 + 0.85 * probability / likeliest
